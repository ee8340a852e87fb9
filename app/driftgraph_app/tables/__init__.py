"""The one reader of users' tables, for commands, uploads and CSV request bodies."""

from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.reader import iter_table, read_table
from driftgraph_app.tables.table import Table

__all__ = ["ReadOptions", "Table", "iter_table", "read_table"]
