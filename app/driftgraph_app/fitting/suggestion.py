"""The model that suits a table, for a user who has not chosen one."""

import numpy as np
from pydantic import BaseModel

from driftgraph.parameters import brief
from driftgraph_app.fitting.models import ModelName
from driftgraph_app.fitting.windows import enough_rows
from driftgraph_app.tables import Table
from driftgraph_app.tables.shapes.panel import find_panel

_MOST_GROUPS, _FEWEST_DATED = 20, 100


class Suggestion(BaseModel):
    model: ModelName
    reason: str
    by: str | None = None
    subject: str | None = None


def is_binary(table: Table) -> bool:
    values = table.values[:: max(1, len(table) // 5000)]
    present = values[~np.isnan(values)]
    return any(np.isin(present, pair).all() for pair in ((0, 1), (-1, 1)))


def suggest(table: Table) -> Suggestion:
    if is_binary(table):
        return Suggestion(model="ising", reason="Every variable is yes or no.")
    panel, enough = find_panel(table), enough_rows(len(table.columns))
    subject = panel.column if panel else None
    for name, levels in table.levels.items():
        if name != subject and 2 <= len(levels) <= min(_MOST_GROUPS, len(table) // enough):
            reason = f"{brief(name)} puts the rows into {len(levels)} groups."
            return Suggestion(model="cvn", reason=reason, by=name, subject=subject)
    if len(table) < 2 * enough:
        reason = "There are too few rows for more than one graph."
        return Suggestion(model="glasso", reason=reason, subject=subject)
    if table.times is not None and subject is None and len(table) >= _FEWEST_DATED:
        return Suggestion(model="changes", reason="The rows are one series in time.")
    reason = "There are rows enough to see whether the graph changes."
    return Suggestion(model="tgl", reason=reason, subject=subject)
