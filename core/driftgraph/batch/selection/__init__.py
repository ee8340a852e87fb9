"""Choosing the penalties that are "auto"."""

from __future__ import annotations

from typing import Protocol

from driftgraph.batch.hyperparameters import Penalties
from driftgraph.batch.selection.crossval import CrossValidationSearch
from driftgraph.batch.selection.descent import DescentSearch
from driftgraph.batch.selection.listed import ListedSearch
from driftgraph.batch.selection.space import Space
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.options import AUTO
from driftgraph.search import Record

__all__ = ["Search", "choose_search"]


class Search(Protocol):
    """Each result has a "path": the candidates tried, with their penalties and a "score"."""

    usual_tasks: int

    def next_tasks(self, results: list[Record]) -> list[Record]: ...

    def run_task(self, task: Record) -> Record: ...

    def choose(self, path: list[Record]) -> Record: ...

    def assess(self, penalties: Penalties, solution: Solution) -> Record:
        """The score and summary of penalties that the search did not try."""


def choose_search(study: Study) -> tuple[Search | None, Penalties]:
    """The search, if there is anything to choose, and the penalties that need none."""
    if study.settings.listed:
        return ListedSearch(study, choose_search), study.settings.penalties
    if AUTO not in study.settings.penalties.values():
        return None, study.settings.penalties
    space = Space(study)
    if not space.axes and not space.kinds:
        return None, space.fixed
    kind = CrossValidationSearch if study.settings.criterion == "cv" else DescentSearch
    return kind(space), space.fixed
