"""The plan of a Gaussian fit: its search, if it needs one, and the final solve."""

from __future__ import annotations

import math
from collections.abc import Callable

from driftgraph.batch.findings import later
from driftgraph.batch.next_row import forecaster
from driftgraph.batch.notes import data_notes, graph_cautions, warn_unconverged
from driftgraph.batch.outcome import Outcome
from driftgraph.batch.selection import choose_search
from driftgraph.batch.selection.rank import with_rank
from driftgraph.batch.study import Study
from driftgraph.batch.support import supported
from driftgraph.errors import DataWarning, warn
from driftgraph.numerics.threads import thread_team
from driftgraph.search import Model, Plan, Record

SEARCH_SHARE = 0.9


class SearchPlan(Plan[Model]):
    def __init__(self, estimator: Model, study: Study) -> None:
        self._estimator, self.study = estimator, study
        self.nodes = study.nodes
        self._search, self._penalties = choose_search(study)
        self._amended: Record | None = None

    def next_tasks(self, results: list[Record]) -> list[Record]:
        return self._search.next_tasks(results) if self._search else []

    def run_task(self, task: Record) -> Record:
        assert self._search is not None
        with thread_team():
            return self._search.run_task(task)

    def fraction_done(self, results: list[Record]) -> float:
        if self._search is None:
            return 0.0
        # Tasks that only scout for a starting point have no path, and take little time.
        share = sum(bool(result["path"]) for result in results) / self._search.usual_tasks
        # A search that widens overruns the usual count, so approach the end without reaching it.
        return SEARCH_SHARE * (share if share < 0.8 else 1 - 0.2 * math.exp(5 * (0.8 - share)))

    def chosen(self, results: list[Record]) -> Record:
        """The penalties that the finished search settles on."""
        if self._search is None:
            return dict(self._penalties)
        best = self._best([entry for result in results for entry in result["path"]])
        return {name: best[name] for name in self._penalties}

    def _best(self, path: list[Record]) -> Record:
        """The search's best candidate, or one made from it that has the right number of factors."""
        assert self._search is not None
        best = self._search.choose(path)
        if self._amended is None:
            self._amended = {}
            with thread_team():
                if found := with_rank(self.study, {name: best[name] for name in self._penalties}):
                    self._amended = found[0] | self._search.assess(*found)
        return self._amended or best

    def finish(self, results: list[Record]) -> Model:
        study = self.study
        path = [dict(entry) for result in results for entry in result["path"]]
        penalties = self.chosen(results)
        if self._search is not None:
            best = self._best(path)
            path += [best] * (best is self._amended)
            for entry in path:
                entry["chosen"] = entry is best
        cautions = list(data_notes(study))
        for note in cautions:
            warn(note, DataWarning)
        start = self._estimator._warm_start_for(study)
        solution = study.solve(penalties, start, self._solver_reporter())
        if not solution.converged:
            warn_unconverged(study, solution)
        support, penalised = None, solution
        if study.settings.prepare:
            with thread_team():
                solution, support = supported(study, study.problem(penalties), solution)
            for caution, urgent in graph_cautions(study, support, solution):
                cautions.append(caution)
                if urgent:
                    warn(caution, DataWarning)
        outcome = Outcome.of(study, solution, penalties, path, support, cautions)
        scored = next((entry for entry in path if entry["chosen"] and "aic" in entry), penalised)
        self.report("done", 1.0)
        self._estimator._adopt(outcome)
        edges = self._estimator._result.arrays["edges"]
        self._estimator._pending = later(study, solution, penalties, support, edges, scored)
        self._estimator._forecast = forecaster(study)
        self._estimator._start = penalised if self._estimator.warm_start else None
        return self._estimator

    def _solver_reporter(self) -> Callable[[int, float], None] | None:
        if self._estimator.callback is None:
            return None
        begin = SEARCH_SHARE if self._search else 0.0
        goal = math.log(min(self.study.settings.tol, 0.5))
        reached = 0.0

        def report(iteration: int, residual: float) -> None:
            # The residual falls about geometrically from 1, so its logarithm is a fair clock.
            nonlocal reached
            reached = max(reached, min(math.log(max(residual, 1e-300)) / goal, 0.99))
            self.report("solving", begin + (1 - begin) * reached)

        self.report("solving", begin)
        return report
