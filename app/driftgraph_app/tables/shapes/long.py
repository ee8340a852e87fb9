"""A table with a row for each reading: a time, a name and a value."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.data.durations import parse_duration
from driftgraph_app.tables.align import spread
from driftgraph_app.tables.cells.kinds import (
    NAME_COLUMN,
    is_detail_name,
    is_site_name,
    is_value_name,
)
from driftgraph_app.tables.raw import MAX_COLUMNS, check_width, text_of
from driftgraph_app.tables.shapes.held import hold
from driftgraph_app.tables.shapes.panel import by_appearance
from driftgraph_app.tables.shapes.steps import common_step, gather_rows, never_meet
from driftgraph_app.tables.table import Doubt, Table, as_option, listed, position

Codes = NDArray[np.int64]


def with_numbers_as_names(table: Table) -> Table:
    """Columns such as a status code become text, if with them each reading has a time to itself."""
    if table.times is None:
        return table
    cells = combined([np.unique(table.times, return_inverse=True)[1], *table.texts.values()])
    found = {
        j: np.unique(values, return_inverse=True)
        for j, values in enumerate(table.values.T)
        if cells.max() < 0.9 * len(table) and not is_value_name(table.columns[j])
        if any(map(is_value_name, table.columns)) or not (values % 1 > 0).any()
    }
    texts, levels = dict(table.texts), dict(table.levels)
    for j in sorted(found, key=lambda j: len(found[j][0]))[: len(table.columns) - 1]:
        (numbers, codes), name = found[j], table.columns[j]
        finer = combined([cells, codes])
        if finer.max() > 1.02 * cells.max() and len(numbers) <= len(table) / 4:
            cells, texts[name] = finer, codes.astype(np.int32)
            levels[name] = list(map(text_of, numbers.tolist()))
    if texts.keys() == table.texts.keys() or cells.max() + 1 < len(table):
        return table
    kept = [j for j, name in enumerate(table.columns) if name not in texts]
    return replace(table.with_columns(kept), texts=texts, levels=levels)


def name_columns(table: Table) -> list[str]:
    """The columns of text that name the variables, if the table is long."""
    times = None if table.times is None else np.unique(table.times, return_inverse=True)[1]
    sizes = {name: len(table.levels[name]) for name in table.texts}
    usable = [name for name, size in sizes.items() if 1 < size <= min(len(table) / 2, MAX_COLUMNS)]
    if times is None or not usable:
        return []
    # A column is taken if it tells apart readings of the same time.
    usable.sort(key=lambda name: (not NAME_COLUMN.search(name), -sizes[name]))
    chosen: list[str] = []
    cells = times
    for name in usable:
        finer = combined([cells, table.texts[name]])
        if finer.max() > 1.02 * cells.max():
            chosen, cells = [*chosen, name], finer
    filled = np.count_nonzero(~np.isnan(table.values).all(axis=0))
    if not chosen and (filled == 1 or NAME_COLUMN.search(usable[0])):
        chosen = usable[:1]
    chosen = [name for name in table.texts if name in chosen]
    series = combined([table.texts[name] for name in table.texts if name in usable])
    return chosen if len(_measured(table, series)) == 1 else []


def pivoted(table: Table, columns: Sequence[str], step: str | None) -> Table:
    series = by_appearance(combined([table.texts[name] for name in columns]))
    others = [name for name in table.texts if name not in columns]
    measured = _measured(
        table, combined(list(table.texts.values())) if table.times is not None else series
    )
    measured = measured or _measured(table, series) or list(range(len(table.columns)))
    check_width(int(series.max() + 1) * len(measured))
    keys = [table.texts[name] for name in others] if table.times is None else []
    if table.times is None and not (keys or table.labels):
        raise InputError(
            "--pivot needs a column that says which readings belong together, such as a time: "
            "name it with --time-column"
        )
    rows, wide = gather_rows(table, step, keys)
    first = np.unique(series, return_index=True)[1]
    words = ([table.levels[c][table.texts[c][row]] for c in columns] for row in first)
    names = [" ".join(" ".join(parts).split()) for parts in words]
    if len(set(names)) < len(names):
        raise InputError(f"different values of {listed(columns)} give a variable the same name")
    if "" in names:
        raise InputError(f"{table.place(first[names.index('')])} has no {listed(columns)}")
    parts = [spread(rows, series, table.values[:, j], len(names)) for j in measured]
    wide.values = np.hstack(parts)
    prefixes = [f"{table.columns[j]} " for j in measured] if measured[1:] else [""]
    wide.columns = [prefix + name for prefix in prefixes for name in names]
    if step:
        _check_unmixed(table, series, columns, others)
    else:
        _check_same_times(table, replace(wide, values=parts[0]), columns)
        for cells, part in zip(table.values.T[measured], parts, strict=True):
            clashes = np.abs(part[rows, series] - cells) > 1e-12 * np.abs(cells)
            _check_single(table, wide, clashes, columns)
    if table.times is not None and not (table.labels or measured[1:]):
        seconds, values = table.seconds(), table.values[:, measured[0]]
        each = np.split(np.argsort(series, kind="stable"), np.bincount(series).cumsum()[:-1])
        step_s = parse_duration(step, "--resample").seconds if step else 0
        own = {
            k: (seconds[at], values[at])
            for k, at in enumerate(each)
            if len(at) != len(wide) or step
        }
        hold(wide, own, step_s)
    left_out = [name for j, name in enumerate(table.columns) if j not in measured]
    left_out += [name for name in table.text_columns if name not in columns]
    notes = [
        f"Each value of {listed(columns)} is a variable, read from "
        f"{listed([table.columns[j] for j in measured])}"
        + (f". Left out: {listed(left_out)}." if left_out else ".")
    ]
    notes = wide.notes + notes + _alike(names)
    return replace(wide, notes=notes, texts={}, text_columns=[], has_header=True)


def selected(table: Table, names: dict[str, list[str]]) -> Table:
    """The pivoted table as --columns and --drop ask for it."""
    chosen, dropped = (
        [position(table.columns, f, n) for n in names[f]] for f in ("--columns", "--drop")
    )
    if not (chosen or dropped):
        return table
    kept = [j for j in dict.fromkeys(chosen) or range(len(table.columns)) if j not in dropped]
    if not kept:
        raise InputError("--drop leaves no variables")
    return table.with_columns(kept)


def _alike(names: Sequence[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := seen.setdefault(plain, name)) != name:
            twins = f"{listed([other, name])} are spelled almost alike, but are two variables."
            return [Doubt(f"{twins} If they are one, correct the file.")]
    return []


def combined(columns: Sequence[NDArray[Any]]) -> Codes:
    """A number from 0 for each combination that occurs."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = np.unique(codes * (int(column.max()) + 1) + column, return_inverse=True)[1]
    return codes


def _measured(table: Table, series: Codes) -> list[int]:
    """The variables other than those that are empty, or only describe a series or a reading."""
    first = np.unique(series, return_index=True)[1]
    varying, fractional = [], []
    for j, values in enumerate(table.values.T):
        known = values == values
        if (values[known] % 1).any():
            fractional.append(j)
        elif is_detail_name(table.columns[j]) and len(table.columns) > 1:
            continue
        if (values != values[first][series])[known].any():
            varying.append(j)
    return varying or fractional


def _check_same_times(table: Table, wide: Table, columns: Sequence[str]) -> None:
    if table.times is not None and (len(never_meet(wide.values)) or len(wide) == len(table)):
        step = common_step(wide)
        raise InputError(
            f"each value of {listed(columns)} is a variable, but they have different times, so "
            f"they never share a row. Add --resample {step}, or another step, to put them on one "
            f"grid of times"
        )


def _check_unmixed(table: Table, series: Codes, columns: Sequence[str], others: list[str]) -> None:
    """The mean of a step must not be taken over several sensors."""
    mixed = [
        name
        for name in others
        if (NAME_COLUMN.search(name) or is_site_name(name) or re.search(r"(?<![a-z])id$", name))
        and series.max() < combined([series, table.texts[name]]).max() < len(table) / 2
    ]
    if mixed:
        raise InputError(
            f"readings with different {listed(mixed)} would be averaged together. Add --pivot "
            f"{as_option(*columns, *mixed)} to keep them apart, or --drop {as_option(*mixed)}"
        )


def _check_single(
    table: Table, wide: Table, clashes: NDArray[np.bool_], columns: Sequence[str]
) -> None:
    if not clashes.any():
        return
    mean = ""
    if wide.times is not None:
        mean = f", or add --resample {common_step(wide)} to take their mean"
    raise InputError(
        f"{table.place(int(clashes.argmax()))}: its {listed(columns)} has another value at the "
        f"same time. Name every column that tells them apart in --pivot{mean}"
    )
