"""What one reading of a file hands to the next, if it has to start again."""

from dataclasses import dataclass, field
from typing import Any

from driftgraph_app.tables.cells.date_order import DateOrder
from driftgraph_app.tables.raw import Choice


@dataclass
class Findings:
    decimal: Choice[str]
    dates: DateOrder
    # Not for a request's body or a live pipe, whose few rows must be read as any others would be.
    may_be_long: bool = False
    # Cells of columns whose first rows did not show their kind, and keys that came late in NDJSON.
    late_cells: dict[int, list[Any]] = field(default_factory=dict)
    late_keys: list[str] = field(default_factory=list)
