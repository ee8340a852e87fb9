"""`driftgraph explain`: where the trouble in a file began."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from driftgraph import InputError, ParameterError
from driftgraph_app.cli import arguments, output

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions

_ROWS, _LISTED = 30, 10


@arguments.with_shared_flags(())
def explain(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    at: Annotated[
        str, typer.Option(metavar="TIME", help="When the trouble began, or its row, from 0.")
    ],
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help=f"Its last time or row. Default: {_ROWS} rows in all."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the causes as .json or .csv.")
    ] = None,
    report: arguments.ReportOption = None,
) -> None:
    """Rank the likely causes of the trouble that began at a time, against the rows before it."""
    output.check_outputs(file, out, report, (".json", ".csv"))

    import numpy as np
    import orjson

    from driftgraph.causes.explanation import COLUMNS
    from driftgraph.plot.causes import suspects
    from driftgraph.plot.style import shorten
    from driftgraph_app.fitting.sides import comparable
    from driftgraph_app.reports import exports, html
    from driftgraph_app.streams.causes import Stretch, explained
    from driftgraph_app.tables import read_table
    from driftgraph_app.tables.shapes.refusals import OneSeries

    table = read_table(arguments.open_source(file), read)
    OneSeries().see(table)
    output.show_notes(table.notes)
    times, start = comparable(table, at, "--at")
    before, during = np.flatnonzero(times < start), np.flatnonzero(times >= start)
    labels = table.time_values() or [f"row {row}" for row in range(len(table))]
    if not (len(before) and len(during)):
        raise InputError(
            f"--at {at} is outside the rows, which run from {labels[0]} to {labels[-1]}"
        )
    if until is None:
        during = during[:_ROWS]
    elif not len(during := during[np.less_equal(*comparable(table, until, "--until"))[during]]):
        raise ParameterError(f"there is no row from --at {at} to --until {until}")
    sides = [Stretch(table.columns, table.values[rows], None, 1) for rows in (before, during)]
    found = explained(sides[0], sides[1], {})[0]
    title = f"From {labels[during[0]]} to {labels[during[-1]]}"
    told = found.to_dict()
    if out and out.suffix.lower() == ".json":
        output.write_output(out, orjson.dumps(told))
    elif out:
        records = (each | {"followers": "; ".join(each["followers"])} for each in told["causes"])
        output.write_output(out, exports.rows_to_csv(COLUMNS, (x.values() for x in records)))
    if report:
        output.write_output(
            report, html.figure_report(title, found.summary, suspects(told)).encode()
        )
    rows = [["node", "share", "expected", "seen", "since", "follows"]] + [
        [
            shorten(cause.node, 50) + " (rate)" * cause.rate,
            f"{cause.share:.0%}",
            f"{cause.expected:.4g}",
            "none" if cause.seen is None else f"{cause.seen:.4g}",
            ""
            if cause.onset is None
            else str(labels[np.r_[before, during][len(before) + cause.onset]]),
            shorten(cause.follows or "", 50),
        ]
        for cause in found.causes[:_LISTED]
    ]
    output.show_result(f"{title}, against the rows before. {found.summary}")
    if found.causes:
        output.show_result(f"\n{output.columns(rows, '<>>><<')}")
