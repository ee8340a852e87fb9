"""The graphical lasso against R's compiled solvers, glassoFast and glasso, in CPU time.

    python -m benchmarks.race_r [RSCRIPT ...]

glassoFast is conda-forge's r-glassofast, and glasso is Debian's r-cran-glasso. Each Rscript races
those that it has. We run with default settings, checks of the input included. A peer is timed at
the loosest tolerance that brings its objective within 1e-5 of ours. Exits 1 on a missed target.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import driftgraph
from benchmarks.problems import TEXTBOOK, drifting, market, objective
from driftgraph.batch.solvers.problem import Array, Problem

ACCURACY = 1e-5
PEER_TOLERANCES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)
PEERS = {
    "glassoFast": "glassoFast(S, penalties, thr = tol)",
    "glasso": "glasso(S, penalties, thr = tol, penalize.diagonal = FALSE)",
}
# Both sides repeat a fit for this many seconds and give the mean, since R's clock is coarse.
SECONDS = 1.0
PROGRAM = """
if (!require({peer}, quietly = TRUE)) quit()
S <- matrix(readBin("covariance", "double", {d}^2), {d})
penalties <- {alpha} * (1 - diag({d})); tol <- {tol}
cpu <- function() sum(proc.time()[1:2])
began <- cpu(); fits <- 0
while (cpu() - began < {seconds}) {{ fit <- {call}; fits <- fits + 1 }}
cat((cpu() - began) / fits)
writeBin(as.vector(fit$wi), "precision")
"""
# The data, alpha, and the speed-up over the fastest peer to meet.
CASES = {
    "sparse, 300": (partial(drifting, 300, 1, 600), 0.1, 1),
    "sparse, 2,000": (partial(drifting, 2000, 1, 600), 0.15, 1),
    "market, 450": (partial(market, 450, 1250), 0.1, 2),
}


def ours(problem: Problem) -> tuple[float, Array]:
    model = driftgraph.GraphicalLasso(problem.alpha, **TEXTBOOK)
    model.fit_covariances(problem.covariances, problem.counts)  # may compile
    began, fits = time.process_time(), 0
    while time.process_time() - began < SECONDS:
        model.fit_covariances(problem.covariances, problem.counts)
        fits += 1
    return (time.process_time() - began) / fits, model.precision_[None]


def theirs(rscript: str, peer: str, problem: Problem, goal: float) -> tuple[float, float] | None:
    """The peer's seconds and objective, or None if this R does not have it."""
    sizes = {"d": problem.n_variables, "alpha": problem.alpha, "seconds": SECONDS}
    with tempfile.TemporaryDirectory() as folder:
        problem.covariances.tofile(Path(folder, "covariance"))
        for tol in PEER_TOLERANCES:
            program = PROGRAM.format(peer=peer, call=PEERS[peer], tol=tol, **sizes)
            command = [rscript, "-e", f"suppressWarnings({{{program}}})"]
            if not (seconds := subprocess.check_output(command, cwd=folder, text=True)):
                return None
            precision = np.fromfile(Path(folder, "precision")).reshape(problem.covariances.shape)
            if (value := objective(problem, (precision + precision.mT) / 2)) <= goal:
                break
    return float(seconds), value


def run_case(name: str, rscripts: list[str]) -> bool:
    data, alpha, target = CASES[name]
    problem = Problem(*data(), alpha)
    with threadpool_limits(1):
        seconds, precision = ours(problem)
    value, outcomes = objective(problem, precision), []
    margin = ACCURACY * abs(value)
    for rscript, peer in product(rscripts, PEERS):
        if result := theirs(rscript, peer, problem, value + margin):
            bound, ratio = ">" * (result[1] > value + margin), result[0] / seconds
            outcomes.append(ratio >= target and value <= result[1] + margin)
            print(
                f"| {name} | {seconds:.4f} s | {peer} {bound}{result[0]:.4f} s "
                f"| {bound}{ratio:.1f}x | {target}x{'' if outcomes[-1] else ', missed'} |",
                flush=True,
            )
    if not outcomes:
        sys.exit(f"R has neither {' nor '.join(PEERS)}")
    return all(outcomes)


if __name__ == "__main__":
    programs = [shutil.which(name) for name in sys.argv[1:] or ["Rscript"]]
    if None in programs:
        sys.exit("Rscript was not found: install R, or give its path")
    found = [str(Path(program).absolute()) for program in programs if program]
    print("| Case, d | driftgraph | Peer | Speed-up | Target |\n" + "|---" * 5 + "|")
    results = [run_case(name, found) for name in CASES]
    sys.exit(not all(results))
