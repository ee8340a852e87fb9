"""Notes on choices that will run, but are probably not what the user wants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from driftgraph_app.fitting.models import STATIC_MODELS
from driftgraph_app.tables import Table, hints


def advise(table: Table, model: str, params: Mapping[str, Any], window: object) -> list[str]:
    if model == "ising":
        return []
    notes = hints.advice(table, params.get("transform"))
    ungrouped = window is None and not table.labels and model not in STATIC_MODELS
    if ungrouped and table.text_columns:
        name = table.text_columns[0]
        notes.append(f"For one graph per value of {name!r}, group by that column (--by).")
    return notes
