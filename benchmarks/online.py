"""What one sample costs, against LAPACK's Cholesky inverse and against refitting a graphical lasso.

python -m benchmarks.online
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
from scipy.linalg import lapack
from sklearn.covariance import graphical_lasso
from threadpoolctl import threadpool_limits

from driftgraph import online, simulate

SIZES = (20, 50, 100, 500)
ROUNDS = 7
BURN_IN = 400


def streams(d, n):
    """A sparse graph, and the harder case: common factors, which give many more edges."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(n, 3)) @ rng.normal(0.4, 0.4, size=(3, d))
    yield "sparse", simulate.piecewise_stream("ggm", d, n).X
    yield "factors", factors + rng.normal(size=(n, d))


def fastest(tasks, rounds):
    """Each task's least CPU time. Taking turns spreads any disturbance over all of them."""
    best = dict.fromkeys(tasks, np.inf)
    for _ in range(rounds):
        for name, prepare in tasks.items():
            task = prepare()
            start = time.process_time()
            task()
            best[name] = min(best[name], time.process_time() - start)
    return best


def invert(matrix, times):
    for _ in range(times):
        lapack.dpotri(lapack.dpotrf(matrix, clean=False)[0], overwrite_c=True)


def one_by_one(model, rows):
    for row in rows:
        model.partial_fit(row)


def measure(X):
    """Microseconds for each sample, and for each inverse or refit."""
    rows = X[BURN_IN:]
    started = {name: model().fit(X[:BURN_IN]).to_bytes() for name, model in online.MODELS.items()}
    covariance = online.from_bytes(started["ggm"]).covariance_
    sd = np.sqrt(np.diagonal(covariance))
    correlation = np.asfortranarray(covariance / sd / sd[:, None])
    positive = correlation + 1e-3 * np.eye(len(sd), order="F")
    tasks = {
        name: lambda state=state: partial(online.from_bytes(state).partial_fit, rows)
        for name, state in started.items()
    }
    tasks["single"] = lambda: partial(one_by_one, online.from_bytes(started["ggm"]), rows)
    tasks["inverse"] = lambda: partial(invert, positive, len(rows))
    micros = {name: 1e6 * s / len(rows) for name, s in fastest(tasks, ROUNDS).items()}
    return micros | {"refit": refit(correlation)}


def refit(correlation):
    """None if scikit-learn's solver breaks down, as it does on ill-conditioned data."""
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            graphical_lasso(correlation, 0.1)
    except FloatingPointError:
        return None
    return 1e6 * (time.process_time() - start)


def start_up():
    """CPU seconds to import the package and get every kernel ready: first cold, then cached."""
    script = "import time, driftgraph.online as o; o.warm_up(); print(time.process_time())"
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", script]
        return [float(subprocess.check_output(command, env=env)) for _ in range(2)]


def main():
    online.warm_up()
    print("| d | Data | Inverse | GGM | SEM | SBM | GGM / inverse | One call each | Refit / GGM |")
    print("|--:|---|--:|--:|--:|--:|--:|--:|--:|")
    with threadpool_limits(1):
        for d in SIZES:
            for name, X in streams(d, BURN_IN + max(8, 600_000 // d**2)):
                t = measure(X)
                times = " | ".join(f"{t[key]:,.1f}" for key in ("inverse", "ggm", "sem", "sbm"))
                gain = f"{t['refit'] / t['ggm']:,.0f}" if t["refit"] else "refit fails"
                print(
                    f"| {d} | {name} | {times} | {t['ggm'] / t['inverse']:.1f} "
                    f"| {t['single'] / t['inverse']:.1f} | {gain} |",
                    flush=True,
                )
    print("\nStart-up: {:.1f} s cold, {:.1f} s cached.".format(*start_up()))


if __name__ == "__main__":
    main()
