"""A fit as tasks that may run in other processes, followed by the last solve."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from driftgraph.data.memory import check_memory
from driftgraph.errors import ConvergenceWarning, DataWarning, warn
from driftgraph.ising.kernels import Kernel
from driftgraph.ising.penalised_loss import solve_exactly, solve_roughly
from driftgraph.ising.search import Hyperparameters, Search, candidates
from driftgraph.ising.series import Series
from driftgraph.ising.support.edges import EdgeSearch
from driftgraph.search import Model, Plan, Record, tasks_left

_SEARCH_SHARE = 0.5


class SearchPlan(Plan[Model]):
    def __init__(self, estimator: Model, series: Series, settings: Hyperparameters) -> None:
        self._estimator, self.series, self.settings = estimator, series, settings
        self.nodes = series.nodes
        self._searches = {
            prepare: Search(series, replace(settings, prepare=prepare))
            for prepare in {False, settings.prepare}
        }
        needed = memory_estimate(series, Kernel(settings.kernel, self._searches[False].widest))
        advice = "use fewer rows or variables, or a smaller width"
        check_memory(needed, len(series.times), len(series.varying), advice)

    def _tested(self, records: list[Record]) -> bool:
        """A job begun before edges were tested has unmarked tasks, and ends as it began."""
        return self.settings.prepare and all("tested" in record for record in records)

    def next_tasks(self, results: list[Record]) -> list[Record]:
        tested = self._tested(results)
        tasks = tasks_left(self._searches[tested].rounds(), results)
        return [task | {"tested": True} for task in tasks] if tested else tasks

    def run_task(self, task: Record) -> Record:
        # The products are small, and one thread gives the same result on every worker.
        with threadpool_limits(1, "blas"):
            return self._searches[self._tested([task])].run_task(task)

    def fraction_done(self, results: list[Record]) -> float:
        search = self._searches[self._tested(results)]
        return _SEARCH_SHARE * search.fraction_done(results) if results else 0.0

    def chosen(self, results: list[Record]) -> Record:
        """The penalties and the width that the finished search settles on."""
        return self._searches[self._tested(results)].chosen(results)

    def finish(self, results: list[Record]) -> Model:
        series, settings, estimator = self.series, self.settings, self._estimator
        tested, chosen = self._tested(results), self.chosen(results)
        for note in series.notes:
            warn(note, DataWarning)
        begun = reached = self.fraction_done(results)

        iterations = count(1)

        def on_iteration(residual: float) -> None:
            nonlocal reached
            digits = math.log(max(residual, settings.tol)) / math.log(settings.tol)
            share = max(digits, next(iterations) / settings.max_iter)
            reached = max(reached, begun + (0.99 - begun) * share)
            self.report("solving", reached)

        self.report("solving", begun)
        spins, times, width = series.spins, series.times, chosen["width"]
        problem = spins, times, Kernel(settings.kernel, width), chosen["alpha"], chosen["tau"]
        options: dict[str, Any] = {
            "tol": settings.tol,
            "max_iter": settings.max_iter,
            "callback": on_iteration,
        }
        with threadpool_limits(1, "blas"):
            if tested:
                solution, objective, centres = solve_roughly(*problem, **options)
                rough = solution.iterate.theta
                search = EdgeSearch(
                    spins, times, rough, centres, width, settings.fdr, settings.independent
                )
                support = search.run(chosen["alpha"])
                theta = support.theta()
                chosen |= {"prepare": True, "fdr": settings.fdr}
            else:
                start = estimator._warm_iterate(series)
                solution, objective = solve_exactly(*problem, start=start, **options)
                theta, support = solution.iterate.theta, None
                chosen["prepare"] = False
        if settings.independent:
            chosen["rows"] = "independent"
        if settings.kernel != "epanechnikov":
            chosen["kernel"] = settings.kernel
        if not solution.converged:
            warn(
                f"the Ising solver did not converge in {solution.n_iter} iterations: its residual "
                f"is {solution.residual:.1e} and tol is {settings.tol:g}; raise max_iter, alpha "
                f"or the width",
                ConvergenceWarning,
            )
        self.report("done", 1.0)
        path = [
            {name: point[name] for name in ("alpha", "tau", "width", "score")}
            for point in candidates(results)
        ]
        estimator._store(series, theta, support)
        estimator.converged_, estimator.n_iter_ = bool(solution.converged), solution.n_iter
        estimator.objective_, estimator.params_, estimator.search_path_ = objective, chosen, path
        return estimator


def memory_estimate(series: Series, kernel: Kernel) -> int:
    """Bytes at the peak of a fit: the solver's matrices, the kernel's weights and the result."""
    n, d = len(series.times), len(series.varying)
    parameters = d * (d + 1) // 2
    starts, stops = kernel.windows(series.times, series.times)
    weights = 1.3 * float(np.sum(stops - starts))
    return int(8 * (24 * n * parameters + 4 * min(n, parameters) ** 2 + weights))
