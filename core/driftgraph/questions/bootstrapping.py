"""`bootstrap`, as tasks whose merged result does not depend on who runs them."""

from __future__ import annotations

import base64
import math
import secrets
import sys
import time
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from driftgraph.batch.base import BatchEstimator
from driftgraph.errors import InputError, ParameterError
from driftgraph.ising import TimeVaryingIsing
from driftgraph.numerics import Array
from driftgraph.numerics.threads import thread_team
from driftgraph.options import MAX_RESAMPLES
from driftgraph.parameters import check_int
from driftgraph.progress import Progress, ProgressCallback
from driftgraph.questions.resampling.draws import Resampler
from driftgraph.questions.resampling.gaussian import GaussianResampler
from driftgraph.questions.resampling.ising import IsingResampler
from driftgraph.questions.stability import Bootstrap, Sums
from driftgraph.search import Plan, Record

_MOST_TASKS, _SMALLEST_TASK = 40, 5
# What the results of all tasks may take, as they are stored between a job's workers.
_RESULT_CELLS = 2**21
# Starting other processes takes about this long, in seconds.
_WORTH_SPREADING = 8.0
_SEARCHED, _RESAMPLED = 0.15, 0.97


def bootstrap(
    estimator: Any,
    X: Any,
    y: Any = None,
    n: int = 200,
    random_state: int | None = None,
    *,
    n_jobs: int = -1,
    callback: ProgressCallback | None = None,
    **fit_params: Any,
) -> Bootstrap:
    """How often each edge appears in `n` resamples, and 95% intervals for weights and strengths.

    A copy of the estimator is fitted once, with any `subjects`, `times` or `sample_weight`, and
    again on each resample at the same penalties. A long run is spread over `n_jobs` processes, by
    default one for each core. Progress goes to `callback`, or the estimator's, or a terminal.

    >>> from driftgraph import GraphicalLasso
    >>> X = np.random.default_rng(0).standard_normal((300, 3))
    >>> X[:, 0] += X[:, 1]
    >>> float(bootstrap(GraphicalLasso(), X, n=20, random_state=0).inclusion[0, 1])
    1.0
    """
    callback = callback or getattr(estimator, "callback", None) or _on_terminal
    options: dict[str, Any] = {"n_jobs": n_jobs, "callback": callback}
    return BootstrapPlan(estimator, X, y, n, random_state, **options, **fit_params).run()


class BootstrapPlan(Plan[Bootstrap]):
    """The estimator's own search, and then shares of the resamples. Arguments are `bootstrap`'s."""

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        n: int = 200,
        random_state: int | None = None,
        *,
        n_jobs: int = -1,
        callback: ProgressCallback | None = None,
        **fit_params: Any,
    ) -> None:
        if not isinstance(estimator, BatchEstimator | TimeVaryingIsing):
            raise ParameterError(
                f"bootstrap takes a batch estimator, such as GraphicalLasso(), not "
                f"{type(estimator).__name__}"
            )
        self._count = check_int("n", n, 2, MAX_RESAMPLES)
        seed = secrets.randbits(32) if random_state is None else random_state
        self._seed = check_int("random_state", seed, 0, 2**32 - 1)
        self._jobs = effective_n_jobs(check_int("n_jobs", n_jobs, -1, 1024) or 1)
        self._callback = callback or estimator.callback
        self._estimator = type(estimator)(**estimator.get_params(deep=False))
        self._fit = self._estimator.plan_search(X, y, **fit_params)
        self._estimator.callback = lambda _: self.report("solving", _RESAMPLED)
        self._resampler: Resampler | None = None
        if len(self._fit.nodes) < 2:
            raise InputError("a bootstrap of edges needs at least 2 variables")

    def next_tasks(self, results: list[Record]) -> list[Record]:
        searched, drawn = _split(results)
        if not drawn and (tasks := self._fit.next_tasks(searched)):
            return tasks
        chosen = self._fit.chosen(searched)
        shares = np.clip(_RESULT_CELLS // self._at(chosen).least_errors.size, 4, _MOST_TASKS)
        size = max(math.ceil(self._count / shares), _SMALLEST_TASK)
        seed = drawn[0]["seed"] if drawn else self._seed
        return [
            {"resamples": [first, min(first + size, self._count)], "seed": seed, "chosen": chosen}
            for first in range(0, self._count, size)
        ][len(drawn) :]

    def run_task(self, task: Record) -> Record:
        if "resamples" not in task:
            return self._fit.run_task(task)
        return _run_share(self._at(task["chosen"]), task)

    def fraction_done(self, results: list[Record]) -> float:
        searched, drawn = _split(results)
        if not drawn:
            return _SEARCHED * self._fit.fraction_done(searched)
        share = sum(result["count"] for result in drawn) / self._count
        return _SEARCHED + (_RESAMPLED - _SEARCHED) * share

    def stage(self, results: list[Record]) -> str:
        return "resampling" if _split(results)[1] else "searching"

    def search(self) -> list[Record]:
        results: list[Record] = []
        self.report("searching", 0.0)
        while tasks := self.next_tasks(results):
            for result in self._run(tasks):
                results.append(result)
                self.report(self.stage(results), self.fraction_done(results))
        return results

    def finish(self, results: list[Record]) -> Bootstrap:
        searched, drawn = _split(results)
        resampler = self._at(self._fit.chosen(searched))
        model = self._fit.finish(searched)
        model.callback = None
        total = sum(_unpack(result["sums"]) for result in drawn)
        found = Bootstrap.of(
            model, resampler, Sums(resampler, total), self._count, drawn[0]["seed"]
        )
        self.report("done", 1.0)
        return found

    def report(self, stage: str, fraction: float) -> None:
        if self._callback is not None:
            self._callback(Progress(stage, fraction))

    def _at(self, chosen: Record) -> Resampler:
        if self._resampler is None:
            fit = self._fit
            with thread_team():
                if isinstance(self._estimator, TimeVaryingIsing):
                    self._resampler = IsingResampler(fit.series, fit.settings, chosen)
                else:
                    self._resampler = GaussianResampler(fit.study, chosen)
        return self._resampler

    def _run(self, tasks: list[Record]) -> Iterator[Record]:
        began = time.perf_counter()
        yield self.run_task(tasks[0])
        rest, jobs = tasks[1:], min(self._jobs, len(tasks) - 1)
        slow = (time.perf_counter() - began) * len(rest) > _WORTH_SPREADING
        if "resamples" in tasks[0] and jobs > 1 and slow:
            shares = (delayed(_run_share)(self._resampler, task) for task in rest)
            yield from Parallel(jobs, return_as="generator", max_nbytes=None)(shares)
        else:
            yield from map(self.run_task, rest)


def _run_share(resampler: Resampler, task: Record) -> Record:
    sums, numbers = Sums(resampler), range(*task["resamples"])
    with thread_team():  # One BLAS thread, so that every process gets the same bits.
        for number in numbers:
            sums.add(resampler.draw(np.random.default_rng([task["seed"], number])))
    return {"path": [], "count": len(numbers), "seed": task["seed"], "sums": _pack(sums.flat)}


def _split(results: list[Record]) -> tuple[list[Record], list[Record]]:
    searched = [result for result in results if "sums" not in result]
    return searched, results[len(searched) :]


def _pack(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.astype("<f4").tobytes(), 1)).decode()


def _unpack(text: str) -> Array:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4").astype(float)


def _on_terminal(progress: Progress) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        line = f"bootstrap: {progress.stage}, {progress.fraction:.0%}" * (progress.stage != "done")
        print(f"\r{line:32}\r", end="", file=sys.stderr, flush=True)
