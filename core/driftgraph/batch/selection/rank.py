"""The `tau` that gives a wanted number of hidden factors, or no more than can be identified."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from driftgraph.batch.hyperparameters import Penalties
from driftgraph.batch.refit.factors import are_identifiable, factors_of
from driftgraph.batch.selection.space import Space
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.errors import InputError
from driftgraph.options import AUTO

_MOST_DOUBLINGS, _HALVINGS = 24, 3


def with_rank(study: Study, chosen: Penalties) -> tuple[Penalties, Solution] | None:
    """The search's choice with another `tau`, and its solution; None if the choice will do."""
    settings, rank = study.settings, study.settings.rank
    if settings.penalties.get("tau") != AUTO or (rank is None and not settings.prepare):
        return None
    free, limits = study.under(replace(settings, rank=None)), Space(study).limits()
    tried: dict[float, tuple[Penalties, Solution]] = {}

    def at(level: float) -> Solution:
        """The solution once `tau` is doubled this many times."""
        if level not in tried:
            penalties = chosen | {"tau": float(f"{chosen['tau'] * 2**level:.4g}")}
            near = tried[min(tried, key=lambda known: abs(known - level))][1] if tried else None
            tried[level] = (
                penalties,
                free.solve(penalties, near, **(limits if rank is None else {})),
            )
        return tried[level][1]

    def ranks(level: float) -> list[int]:
        return [loadings.shape[1] for loadings in factors_of(at(level))]

    if rank is None:
        level = _nearest(lambda level: are_identifiable(at(level), study.n_live), 1)
    elif rank == 0:
        level = _nearest(lambda level: max(ranks(level)) == 0, 1)
        level = None if level is None else level + 1
    elif min(ranks(0)) > rank:  # Any that are still too many are cut from the final solution.
        level = _nearest(lambda level: min(ranks(level)) <= rank, 1) or 0.0
        level -= 2**-_HALVINGS * (min(ranks(level)) < rank)
    else:
        level = _nearest(lambda level: min(ranks(level)) >= rank, -1)
    if level is None:
        raise InputError(f"these rows cannot show {rank} hidden factors: lower rank")
    at(level)
    return tried[level] if level else None


def _nearest(holds: Callable[[float], bool], direction: int) -> float | None:
    """About the level nearest 0 at which something `holds`, in one direction."""
    level = next((k for k in range(_MOST_DOUBLINGS) if holds(direction * k)), None)
    if not level:
        return level
    found = float(level)
    for halving in range(1, _HALVINGS + 1):
        found -= 2**-halving * holds(direction * (found - 2**-halving))
    return direction * found
