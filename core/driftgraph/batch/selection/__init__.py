"""Choosing the penalties that are "auto"."""

from __future__ import annotations

from driftgraph.batch.hyperparameters import Penalties
from driftgraph.batch.selection.crossval import CrossValidationSearch
from driftgraph.batch.selection.descent import DescentSearch
from driftgraph.batch.selection.space import Space
from driftgraph.batch.study import Study
from driftgraph.options import AUTO

Search = CrossValidationSearch | DescentSearch


def choose_search(study: Study) -> tuple[Search | None, Penalties]:
    """The search, if there is anything to choose, and the penalties that need none.

    Each result of a search has a "path": the candidates tried, with their penalties and a "score".
    """
    if AUTO not in study.settings.penalties.values():
        return None, study.settings.penalties
    space = Space(study)
    if not space.axes and not space.kinds:
        return None, space.fixed
    kind = CrossValidationSearch if study.settings.criterion == "cv" else DescentSearch
    return kind(space), space.fixed
