"""Advice and refusals, in the terms of the user's file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from driftgraph import InputError
from driftgraph.options import AUTO
from driftgraph.parameters import brief
from driftgraph.prepare.codes import resolve_codes
from driftgraph.traits import TRAITS
from driftgraph_app.fitting.models import build_estimator
from driftgraph_app.fitting.suggestion import is_binary
from driftgraph_app.tables import Table, hints
from driftgraph_app.tables.shapes.panel import find_panel

_GROUPED = ("time", "group")


def advise(table: Table, model: str, params: Mapping[str, Any], window: object) -> list[str]:
    """Notes on choices that will run, but are probably not what the user wants."""
    if TRAITS[model].binary:
        return []
    prepared = bool(build_estimator(model, params).prepare)
    notes = hints.advice(table, params.get("transform"), prepared=prepared)
    if is_binary(table):
        notes.append("Every variable is yes or no, which --model ising is made for.")
    ungrouped = window is None and not table.labels and TRAITS[model].graph_per in _GROUPED
    if ungrouped and table.texts and not table.sheets and not find_panel(table):
        name = next(iter(table.texts))
        notes.append(f"If {brief(name)} names groups of rows, --by gives each its own graph.")
    return notes


def missing_codes(params: Mapping[str, Any]) -> Any:
    """The codes that a model with these parameters sets aside."""
    return resolve_codes(params.get("missing_codes", AUTO), params.get("prepare") is not False)


@contextmanager
def naming_lines(table: Table) -> Iterator[None]:
    """The library names a bad cell by its row, which titles and sorting have moved in the file."""
    try:
        yield
    except InputError as error:
        found = re.match(r"(.*?\bthe \w+ in) row (\d+)(.*)", str(error), re.DOTALL)
        if not found or int(found[2]) >= len(table.lines):
            raise
        raise type(error)(f"{found[1]} {table.place(int(found[2]))}{found[3]}") from None
