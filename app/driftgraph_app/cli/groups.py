"""What `fit` is asked about the groups of a cvn result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from driftgraph import ParameterError
from driftgraph.parameters import brief

if TYPE_CHECKING:
    from driftgraph.evidence.comparison import Comparison
    from driftgraph.result import Result


def compare_groups(result: Result, between: Sequence[str]) -> Comparison:
    """Each of `between` is a label, with commas between its covariates' values."""
    known = result.facts["covariates"].values()
    return result.compare(*(_label(text.split(",", len(known) - 1), known) for text in between))


def covariates_at(result: Result, pairs: Sequence[str]) -> dict[str, Any]:
    if not all("=" in pair for pair in pairs):
        raise ParameterError(f"--at takes COLUMN=VALUE, such as dose=10, not {brief(pairs)}")
    known, given = result.facts["covariates"], (pair.split("=", 1) for pair in pairs)
    return {name: _label([text], [known.get(name, [""])]) for name, text in given}


def _label(texts: Sequence[str], columns: Any) -> Any:
    values: list[Any] = [text.strip() for text in texts]
    for k, levels in zip(range(len(values)), columns, strict=False):
        with suppress(ValueError):
            values[k] = values[k] if isinstance(levels[0], str) else float(values[k])
    return values if len(values) > 1 else values[0]
