"""A column of words, such as "running" and "stopped", as a stream's mode."""

from dataclasses import replace

import numpy as np

from driftgraph import InputError
from driftgraph.online.samples import mode_number
from driftgraph.options import MAX_MODES
from driftgraph.parameters import brief
from driftgraph_app.tables import Table


def with_mode(table: Table, mode: str | None) -> Table:
    """With that column among the variables, if it was left out for holding text."""
    if mode is None or mode not in table.text_columns:
        return table
    if mode not in table.texts:
        raise InputError(f"{too_many(mode)}. If it has fewer, drop the other columns of text")
    numbers = np.array([mode_number(word) if word else np.nan for word in table.levels[mode]])
    return replace(
        table,
        columns=[*table.columns, mode],
        values=np.column_stack([table.values, numbers[table.texts[mode]]]),
        text_columns=[name for name in table.text_columns if name != mode],
    )


def too_many(mode: str, most: int = MAX_MODES) -> InputError:
    return InputError(
        f"the mode {brief(mode)} has more different values than the limit of {most}; for a "
        "quantity such as a load, use context"
    )
