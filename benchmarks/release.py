"""Large and default fits against an earlier commit, in CPU time on one thread.

    python -m benchmarks.release [CASE ...] [--commit ed40942] [--stocks CSV] [--votes CSV]

The cases are tgl, market, stocks and votes. The last two need the tables that `selection` and
`ising` take. Exits 1 on a missed target.
"""

from __future__ import annotations

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from benchmarks.problems import TEXTBOOK, drifting, market_rows

ROOT = Path(__file__).parents[1]
TARGETS = {"tgl": 5, "market": 4, "stocks": 5, "votes": 5}
# Both versions run this. It gives the seconds, and for given covariances the peak of memory.
PROGRAM = """
import pickle, sys, time, tracemalloc
import numpy as np
import driftgraph
from driftgraph import batch

batch.warm_up()
driftgraph.GraphicalLasso().fit(np.random.default_rng(0).standard_normal((200, 3)))
estimator, params, method, data = pickle.load(sys.stdin.buffer)
kind = getattr(driftgraph, estimator)
# A version without `prepare` is never prepared.
params = {name: value for name, value in params.items() if name in kind().get_params()}
fit = lambda: getattr(kind(**params), method)(*data)
if method == "fit_covariances":
    tracemalloc.start()
    fit()
peak = tracemalloc.get_traced_memory()[1]
tracemalloc.stop()
began = time.process_time()
converged = fit().converged_
print(time.process_time() - began if converged else "nan", peak)
"""


def work_of(case: str, path: str | None) -> tuple[str, dict[str, Any], str, tuple[Any, ...]]:
    if case == "tgl":
        penalties = {"alpha": 0.2, "beta": 0.2} | TEXTBOOK
        return "TimeGraphicalLasso", penalties, "fit_covariances", drifting(1000, 10, 300)
    if case == "market":
        return "GraphicalLasso", {}, "fit", (market_rows(450, 1250),)
    if case == "stocks":
        prices = pandas.read_csv(path, index_col=0, parse_dates=True)
        data = prices, prices.index.to_period("Q")
        return "LatentTimeGraphicalLasso", {"transform": "log_return"}, "fit", data
    return "TimeVaryingIsing", {}, "fit", (pandas.read_csv(path).filter(regex=r" \(.*\)$"),)


def cost(tree: Path, work: Any) -> np.ndarray:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    env = os.environ | threads | {"PYTHONPATH": str(tree / "core")}
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM]
    said = subprocess.check_output(command, input=pickle.dumps(work), env=env)
    return np.array(said.split(), dtype=float)


def run_case(case: str, path: str | None, earlier: Path) -> bool:
    work = work_of(case, path)
    (now, peak), (before, peak_before) = cost(ROOT, work), cost(earlier, work)
    met = before / now >= TARGETS[case] and peak <= peak_before
    memory = f"{peak / peak_before:.2f}" if peak else ""
    print(
        f"| {case} | {now:.2f} s | {before:.2f} s | {before / now:.1f}x | {memory} "
        f"| {TARGETS[case]}x{'' if met else ', missed'} |",
        flush=True,
    )
    return bool(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--commit", default="ed40942")
    parser.add_argument("--stocks")
    parser.add_argument("--votes")
    options = vars(parser.parse_args())
    possible = [case for case in TARGETS if options.get(case, True)]
    if unknown := set(options["cases"]) - set(possible):
        parser.error(f"{min(unknown)} is not a case, or lacks its table")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options["commit"], "core"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        print("| Case | Now | Before | Speed-up | Share of memory | Target |\n" + "|---" * 6 + "|")
        met = [run_case(c, options.get(c), Path(folder)) for c in options["cases"] or possible]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
