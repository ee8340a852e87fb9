"""How far the tracked matrix is from the exact minimiser, on real data.

python -m benchmarks.tracking FOLDER    (with stock_prices.csv and ireland_temperature.csv)
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from driftgraph import DataWarning, online

FILES = {"stock_prices.csv": "log_return", "ireland_temperature.csv": None}
SETTINGS = {
    "defaults": {},
    "`predict_steps=0`": {"predict_steps": 0},
    '`method="gradient"`': {"method": "gradient"},
}
CHECKPOINTS = 100
ALPHA = 0.1
PRECISE = {"ftol": 0, "gtol": 1e-9, "maxiter": 20_000, "maxfun": 50_000}


def exact_ggm(R):
    """ADMM, which shares nothing with the online code."""
    sparse, dual, rho = np.eye(len(R)), np.zeros_like(R), 0.1
    threshold = ALPHA / rho * (1 - np.eye(len(R)))
    for _ in range(100_000):
        values, vectors = np.linalg.eigh(rho * (sparse - dual) - R)
        smooth = vectors * (values + np.sqrt(values**2 + 4 * rho)) / (2 * rho) @ vectors.T
        last, target = sparse, smooth + dual
        sparse = target - target.clip(-threshold, threshold)
        dual = target - sparse
        if max(np.abs(sparse - last).max(), np.abs(sparse - smooth).max()) < 1e-8:
            return sparse[np.triu_indices(len(R), 1)]
    raise RuntimeError("the reference solver did not converge")


def exact_sem(R):
    """L-BFGS-B on the positive and negative parts of the weights."""
    upper = np.triu_indices(len(R), 1)

    def objective(parts):
        residual = np.eye(len(R))
        residual[upper] = residual.T[upper] = -np.subtract(*np.split(parts, 2))
        product = residual @ R
        slope = -(product + product.T)[upper]
        value = np.vdot(product, residual) / 2 + 2 * ALPHA * parts.sum()
        return value, np.concatenate([slope, -slope]) + 2 * ALPHA

    return np.subtract(*np.split(_nonnegative_minimum(objective, 2 * len(upper[0])), 2))


def exact_sbm(R):
    i, j = np.triu_indices(len(R), 1)
    distances = R[i, i] + R[j, j] - 2 * R[i, j]

    def objective(w):
        degrees = np.bincount(i, w, len(R)) + np.bincount(j, w, len(R))
        value = distances @ w + w @ w / 2 - np.log(degrees).sum()
        return value, distances + w - 1 / degrees[i] - 1 / degrees[j]

    return _nonnegative_minimum(objective, len(i))


def _nonnegative_minimum(objective, size):
    start, bounds = np.full(size, 0.05), [(1e-9, None)] * size
    return minimize(objective, start, jac=True, bounds=bounds, options=PRECISE).x


EXACT = {"ggm": exact_ggm, "sem": exact_sem, "sbm": exact_sbm}


def median_errors(name, X, transform):
    """For each setting, the median of ‖s − s*‖² / ‖s*‖² off the diagonal."""
    shared = {"transform": transform, "prepare": False} | (
        {} if name == "sbm" else {"alpha": ALPHA}
    )
    models = [online.MODELS[name](**shared, **params) for params in SETTINGS.values()]
    upper, errors = np.triu_indices(X.shape[1], 1), []
    for block in np.array_split(X, CHECKPOINTS):
        tracked = np.array([model.partial_fit(block).matrix_[upper] for model in models])
        covariance = models[0].covariance_
        sd = np.sqrt(np.diagonal(covariance))
        exact = EXACT[name](covariance / sd / sd[:, None])
        errors.append(((tracked - exact) ** 2).sum(axis=1) / (exact @ exact))
    return np.median(errors, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", DataWarning)
    print(f"| Data | Model | {' | '.join(SETTINGS)} |\n|---|---|{'--:|' * len(SETTINGS)}")
    for file, transform in FILES.items():
        X = pl.read_csv(folder / file, infer_schema_length=None)[:, 1:].to_numpy()
        for name in EXACT:
            with threadpool_limits(1):
                errors = " | ".join(f"{error:.1e}" for error in median_errors(name, X, transform))
            print(f"| `{file}` | {name.upper()} | {errors} |", flush=True)


if __name__ == "__main__":
    main()
