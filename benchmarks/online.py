"""What one sample of a warmed-up default stream costs, against LAPACK's Cholesky inverse.

python -m benchmarks.online

Exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from driftgraph import online, simulate

# The most Cholesky inverses that a sample may cost, by the number of variables.
TARGETS = {20: 8, 100: 4, 256: 1.5, 1000: 1.5}
ROUNDS = 3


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


def measure(d):
    """Microseconds for each sample and for each inverse, and the graph's F1."""
    warm, count = max(600, d), max(42, 2_000_000 // d**2)
    data = simulate.series("persistent", d=d, n=warm + 2 * ROUNDS * count)
    blocks = iter(np.split(data.X[warm:], 2 * ROUNDS))
    model = online.OnlineGGM().fit(data.X[:warm])
    assert model.alert_status_.armed, model.alert_status_
    positive = np.asfortranarray(np.corrcoef(data.X.T) + np.eye(d))
    tasks = {
        "block": lambda: partial(model.partial_fit, next(blocks)),
        "single": lambda: partial(one_by_one, model, next(blocks)),
        "inverse": lambda: partial(invert, positive, count),
    }
    micros = {name: 1e6 * s / count for name, s in fastest(tasks, ROUNDS).items()}
    return micros, simulate.f1(data.truth, [model.graph_])


def start_up():
    """CPU seconds to import the package and get every kernel ready: first cold, then cached."""
    script = "import time, driftgraph.online as o; o.warm_up(); print(time.process_time())"
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", script]
        return [float(subprocess.check_output(command, env=env)) for _ in range(2)]


def main():
    online.warm_up()
    print("| d | Sample, µs | Inverse, µs | Ratio | One call each | F1 |\n" + "|--:" * 6 + "|")
    missed = False
    with threadpool_limits(1):
        for d, target in TARGETS.items():
            t, f1 = measure(d)
            ratio, single = t["block"] / t["inverse"], t["single"] / t["inverse"]
            missed |= ratio > target
            times = f"{t['block']:,.0f} | {t['inverse']:,.1f}"
            print(f"| {d} | {times} | {ratio:.2f} | {single:.2f} | {f1:.2f} |", flush=True)
    print("\nStart-up: {:.1f} s cold, {:.1f} s cached.".format(*start_up()))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
