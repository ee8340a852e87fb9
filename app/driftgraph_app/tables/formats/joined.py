"""The sheets of a workbook, or the files of a zip, as one table."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from driftgraph import InputError, TooLargeError
from driftgraph.parameters import brief
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    RawRows,
    RawTable,
    Wanted,
    as_list,
    check_width,
    naming,
)
from driftgraph_app.tables.table import SHEET_LINES, listed

ALL = "all"
MAX_SHEETS = 1000


def are_alike(one: RawTable, other: RawTable) -> bool:
    """Whether they have most of their columns in common."""
    ours, theirs = set(_keys(one)), set(_keys(other))
    return 2 * len(ours & theirs) > len(ours | theirs)


def check_count(count: int) -> None:
    if count > MAX_SHEETS:
        raise TooLargeError(f"{count:,} sheets are over the limit of {MAX_SHEETS:,}: use --sheet")


def joined(sheets: Mapping[str, RawTable]) -> RawTable:
    """Columns are matched by name, and a last one names each row's sheet."""
    first, *others = sheets.values()
    if not others:
        return first
    if odd := [name for name, sheet in sheets.items() if not are_alike(first, sheet)]:
        raise InputError(
            f"{listed(odd)} cannot be joined to {brief(next(iter(sheets)))}, which has other "
            f"columns. Choose one with --sheet"
        )
    keys = list(dict.fromkeys(key for sheet in sheets.values() for key in _keys(sheet)))
    check_width(len(keys))
    positions = {name: {key: j for j, key in enumerate(_keys(s))} for name, s in sheets.items()}

    def laid_out(number: int, name: str, rows: RawRows) -> RawRows:
        own, count = positions[name], len(rows.lines)
        columns = [rows.columns[own[key]] if key in own else [None] * count for key in keys]
        return RawRows([*columns, [name] * count], rows.lines + number * SHEET_LINES)

    def blocks(wanted: Wanted) -> Iterator[RawRows]:
        for number, (name, sheet) in enumerate(sheets.items()):
            own = positions[name]
            numeric, labels = (
                [own[keys[j]] for j in chosen if j < len(keys) and keys[j] in own]
                for chosen in wanted[:2]
            )
            with naming(f"in {brief(name)}"):
                for rows in sheet.blocks(Wanted(numeric, labels, wanted.decimal)):
                    yield laid_out(number, name, rows)
            if said := [note for note in sheet.notes if note not in told]:
                told.update(said)
                table.notes += [type(note)(f"In {brief(name)}: {note}") for note in said]

    names, told = [name for name, _ in keys], set[str]()
    # The start of each sheet, since a column may be empty in the first.
    heads = [laid_out(k, name, sheet.head) for k, (name, sheet) in enumerate(sheets.items())]
    most = max(2, HEAD_ROWS // len(heads))
    columns: list[Any] = [
        [cell for head in heads for cell in as_list(head.columns[j][:most])]
        for j in range(len(keys) + 1)
    ]
    table = replace(
        first,
        names=[*names, "sheet" if first.has_header else ""],
        head=RawRows(columns, np.concatenate([head.lines[:most] for head in heads])),
        blocks=blocks,
        notes=[f"The rows of {listed(list(sheets))} are joined."],
        sheets=list(sheets),
    )
    return table


def _keys(table: RawTable) -> list[tuple[str, int]]:
    """Each column's name, and how often that came before."""
    counts = defaultdict[str, Iterator[int]](itertools.count)
    return [(name, next(counts[name])) for name in table.names]
