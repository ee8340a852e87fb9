"""The one loop that chooses penalties: rounds of independent tasks, then the final solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, Generic, TypeVar

from driftgraph.progress import Progress

Record = dict[str, Any]
Model = TypeVar("Model")
# Yields each round's tasks, and is sent their results.
Rounds = Generator[list[Record], list[Record], Any]


def tasks_left(rounds: Rounds, results: list[Record]) -> list[Record]:
    """Replay `results` through `rounds`, and return what remains of the first unfinished one."""
    try:
        tasks, done = next(rounds), 0
        while len(results) >= (end := done + len(tasks)):
            tasks, done = rounds.send(results[done:end]), end
    except StopIteration:
        return []
    return tasks[len(results) - done :]


class Plan(ABC, Generic[Model]):
    """The work of one fit, for one process or many. Tasks and results are plain JSON.

    Plans made from the same parameters and data are interchangeable, so each worker builds its own.
    """

    _estimator: Any  # untyped, since it imports its plan

    @abstractmethod
    def next_tasks(self, results: list[Record]) -> list[Record]:
        """The next round, given the results of all earlier tasks in order; [] when done."""

    @abstractmethod
    def run_task(self, task: Record) -> Record:
        """A result whose "path" lists the candidates tried, with their penalties and "score"."""

    @abstractmethod
    def fraction_done(self, results: list[Record]) -> float:
        """The share of the whole fit that `results` stand for. It never falls as they grow."""

    @abstractmethod
    def finish(self, results: list[Record]) -> Model:
        """Solve at the best penalties in `results`, and return the estimator, fitted."""

    def stage(self, results: list[Record]) -> str:
        """What the tasks after `results` are for."""
        return "searching"

    def search(self) -> list[Record]:
        """Run every task here, one after another."""
        results: list[Record] = []
        while tasks := self.next_tasks(results):
            for task in tasks:
                self.report("searching", self.fraction_done(results))
                results.append(self.run_task(task))
        return results

    def run(self) -> Model:
        return self.finish(self.search())

    def report(self, stage: str, fraction: float) -> None:
        if self._estimator.callback is not None:
            self._estimator.callback(Progress(stage, fraction))
