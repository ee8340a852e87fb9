"""find_changes on series with a known truth, and beside ruptures' Gaussian cost.

    pip install ruptures
    python -m benchmarks.changes [false] [dates] [speed]

ruptures is told the true number of changes, which find_changes has to find. Times are CPU time.
"""

from __future__ import annotations

import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from driftgraph import find_changes

FIRST_SEED, RUNS = 2000, 40


def chain(rng, rows, d, freedom=None):
    covariance = np.linalg.inv(np.eye(d) - 0.35 * (np.eye(d, k=1) + np.eye(d, k=-1)))
    noise = rng.standard_t(freedom, (rows, d)) if freedom else rng.standard_normal((rows, d))
    noise = noise @ np.linalg.cholesky(covariance).T
    return noise / noise.std(axis=0)


def market(rng, rows, d):
    return (rng.standard_normal((rows, d)) + rng.standard_normal((rows, 1))) / np.sqrt(2)


def persistent(noise, echo=0.9):
    return lfilter([1], [1, -echo], noise, axis=0)


def garch(noise, shared=False):
    found, variance = np.empty_like(noise), np.ones(noise.shape[1])
    for t, row in enumerate(noise):
        found[t] = row * np.sqrt(variance)
        variance = 0.02 + 0.1 * (found[t, 0] if shared else found[t]) ** 2 + 0.88 * variance
    return found


def wandering(rng, noise, echo, shared=True):
    """With a log volatility that is autoregressive, and has a standard deviation of 0.5."""
    shocks = rng.standard_normal((len(noise) + 500, 1 if shared else noise.shape[1]))
    return noise * np.exp(0.5 * np.sqrt(1 - echo**2) * persistent(shocks, echo)[500:])


def with_gaps(rng, X):
    X[: len(X) // 2, :3] = X[rng.random(X.shape) < 0.05] = np.nan
    return X


UNCHANGING = {
    "independent": chain,
    "persistent": lambda *size: persistent(chain(*size), 0.98),
    "heavy tails": lambda *size: persistent(chain(*size, 3)),
    "shared tails": lambda rng, n, d: market(rng, n, d) / np.sqrt(rng.chisquare(3, (n, 1))),
    "shared GARCH": lambda *size: persistent(garch(chain(*size, 5), shared=True), 0.5),
    "own GARCH": lambda *size: garch(market(*size)),
    "shared volatility": lambda rng, *size: persistent(wandering(rng, chain(rng, *size, 4), 0.98)),
    "slow volatility": lambda rng, *size: wandering(rng, market(rng, *size), 0.995),
    "own volatility": lambda rng, *size: wandering(rng, market(rng, *size), 0.97, shared=False),
    "gaps": lambda rng, *size: with_gaps(rng, market(rng, *size)),
}


def flipped(rng, cuts, rows, d, weight=0.6):
    """Three edges change sign at each cut."""
    X, signs = rng.standard_normal((rows, d)), (-1.0) ** np.searchsorted(cuts, range(rows), "right")
    X[:, 1:6:2] += weight * X[:, 0:6:2] * signs[:, None]
    return X


def rewired(rng, cuts, rows, d):
    """Each regime has a random graph of its own."""
    parts = []
    for size in np.diff([0, *cuts, rows]):
        edges = np.triu(rng.choice([-0.3, 0, 0.3], (d, d), p=[1 / d, 1 - 2 / d, 1 / d]), 1)
        edges += edges.T
        precision = edges + np.eye(d) * max(1, 0.2 - np.linalg.eigvalsh(edges)[0])
        parts.append(rng.multivariate_normal(np.zeros(d), np.linalg.inv(precision), size))
    return np.vstack(parts)


def rescaled(rng, cuts, rows, d):
    return chain(rng, rows, d) * 1.5 ** (np.searchsorted(cuts, range(rows), "right") % 2)[:, None]


CHANGING = {
    "three edges flip": flipped,
    "three weak edges flip": partial(flipped, weight=0.25),
    "a new graph": rewired,
    "the scale, by half": rescaled,
    "flips, persistent": lambda *case: persistent(flipped(*case)),
    "flips, volatile": lambda rng, *case: wandering(rng, flipped(rng, *case), 0.97),
}


def false_changes():
    for rows, d in ((400, 8), (2000, 15)):
        for name, make in UNCHANGING.items():
            series = (
                make(np.random.default_rng([FIRST_SEED + k, len(name)]), rows, d)
                for k in range(RUNS)
            )
            count = sum(bool(find_changes(X)) for X in series)
            print(f"{rows:5} x {d:2} {name:20} {count} of {RUNS} have a false change", flush=True)


def peer(X, count, search="Binseg", jump=5):
    import ruptures

    method = getattr(ruptures, search)(model="normal", min_size=2 * X.shape[1], jump=jump).fit(X)
    if search == "Pelt":
        return method.predict(pen=X.shape[1] ** 2 * np.log(len(X)) / 2)[:-1]
    return method.predict(n_bkps=count)[:-1]


def dates(rows=2000, d=15, runs=RUNS // 2):
    for name, make in CHANGING.items():
        misses, exact, covered = [], 0, []
        for k in range(runs):
            rng = np.random.default_rng([FIRST_SEED + k, len(name)])
            cuts = np.array([700, 1300]) + rng.integers(-150, 150, 2)
            X = make(rng, cuts, rows, d)
            found = find_changes(X)
            both = [change.row for change in found], peer(X, 2, jump=1)
            misses.append([[min(abs(np.r_[0, each] - cut)) for cut in cuts] for each in both])
            exact += len(found) == 2
            if len(found) == 2:
                covered += [c.low <= cut <= c.high for c, cut in zip(found, cuts, strict=True)]
        misses = np.swapaxes(misses, 0, 1).reshape(2, -1)
        print(
            f"{name:22} ours, ruptures: within 20 rows {(misses <= 20).mean(axis=1)}, mean miss of "
            f"those {misses.mean(axis=1, where=misses <= 20).round(1)}; ours: two changes in "
            f"{exact} of {runs}, {np.mean(covered):.0%} in their interval",
            flush=True,
        )


def speed():
    def timed(name, call):
        began = time.process_time()
        call()
        print(f"{name:40} {time.process_time() - began:.2f} s", flush=True)

    find_changes(flipped(np.random.default_rng(0), [100], 200, 20)).to_frame()
    for rows in (100_000, 30_000, 10_000):
        X = flipped(np.random.default_rng(0), np.array([0.25, 0.5, 0.7]) * rows, rows, 20)
        timed(f"{rows:,} x 20, the dates", lambda X=X: find_changes(X))
        timed(f"{rows:,} x 20, with graphs and edges", lambda X=X: find_changes(X).graphs)
    for search, jump in (("Binseg", 5), ("Binseg", 1), ("Pelt", 5)):
        timed(f"ruptures' {search}, jump={jump}", partial(peer, X, 3, search, jump))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"false": false_changes, "dates": dates, "speed": speed}
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
