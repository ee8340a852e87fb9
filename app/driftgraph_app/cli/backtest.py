"""`driftgraph backtest`: what several sensitivities would have raised. It pages no one."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from driftgraph import InputError, ParameterError
from driftgraph.options import ONLINE
from driftgraph.parameters import brief
from driftgraph_app.cli import arguments, output
from driftgraph_app.cli.feed import Feed

if TYPE_CHECKING:
    from driftgraph_app.streams.backtest import Known
    from driftgraph_app.tables import ReadOptions, Table


@arguments.with_shared_flags(ONLINE)
def backtest(
    read: ReadOptions,
    params: dict[str, Any],
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help="A table.")] = None,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use a stream's retained samples.")
    ] = None,
    url: arguments.UrlOption = arguments.DEFAULT_URL,
    incidents: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table of real incidents: start and end."),
    ] = None,
    model: Annotated[
        arguments.OnlineModelName | None, typer.Option(help=arguments.ONLINE_MODEL_HELP)
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write the result.")] = None,
    report: arguments.ReportOption = None,
) -> None:
    """Replay a file or a stream at several sensitivities, and recommend one. It pages no one."""
    if (file is None) == (stream is None):
        raise ParameterError("give either a FILE or --stream")
    for name in (file, incidents):
        output.check_outputs(name or "", out, report, (".json",))

    import orjson

    from driftgraph_app.cli.online_run import OnlineRun
    from driftgraph_app.reports import backtests
    from driftgraph_app.streams.backtest import scored, settings
    from driftgraph_app.tables.table import concatenate

    known: list[Known]
    kind: str = model or "ggm"
    with output.progress_bar("Backtesting") as draw:
        if stream is None:
            feed = Feed(arguments.open_source(file or ""), read, kind, params, draw)
            table, known, offset = concatenate(list(feed)), [], 0
        else:
            table, known, offset, stored = _stream(url, stream)
            kind = model or stored.model
            params = stored.params | params if kind == stored.model else params
        known = _known(incidents, table, offset, read.day_first) if incidents else known
        runs = [OnlineRun(kind, each, keep_history=False) for each in settings(kind, params)]
        for number, run in enumerate(runs):
            for part in run.split(table):
                run.advance(part)
                draw((number + run.last.seq / len(table)) / len(runs), "")
        found = scored([run.stream for run in runs], known, offset)
    output.show_notes(runs[0].warnings(), "Warning")
    if out:
        output.write_output(out, orjson.dumps(found))
    if report:
        name, times = stream or Path(file or "").name, table.time_values()
        real = [each[:2] for each in known if each.verdict == "real"]
        output.write_output(report, backtests.report(name, found, real, times).encode())
    totals, side_by_side = backtests.tables(found)
    output.show_result(output.columns(totals, ">" * len(totals[0])))
    if side_by_side[1:]:
        output.show_result("\n" + output.columns(side_by_side, "<" * len(side_by_side[0])))
    output.show_result("\n" + found["summary"])


def _stream(url: str, name: str) -> tuple[Table, list[Known], int, Any]:
    """Its samples, its verdicts, how many samples came before, and its settings."""
    from dataclasses import asdict

    from driftgraph_app.client import Client
    from driftgraph_app.streams.backtest import stored_verdicts
    from driftgraph_app.tables import Table
    from driftgraph_app.times import clock_of

    with Client(url) as client:
        info, samples, incidents = client.stream(name), client.samples(name), client.incidents(name)
    if not (rows := len(samples.values)):
        raise InputError(f"stream {name!r} has no samples yet")
    offset = samples.first_seq - 1
    times, dated = clock_of(samples.times) if samples.times else (None, False)
    clock = (1e6 * times).round().astype("M8[us]") if times is not None and dated else times
    table = Table(samples.nodes, samples.values, clock, lines=np.arange(rows), utc=True)
    return table, stored_verdicts(map(asdict, incidents), offset + rows), offset, info


def _known(file: str, table: Table, offset: int, day_first: bool | None) -> list[Known]:
    """From the columns `start` and `end`, or else the first two. They hold times or rows."""
    from driftgraph_app.fitting.sides import comparable
    from driftgraph_app.streams.backtest import MAX_KNOWN, Known
    from driftgraph_app.tables.reader import read_cells

    columns, known = read_cells(arguments.open_source(file), MAX_KNOWN, file, day_first), []
    named = {name.lower(): cells for name, cells in columns}
    starts, *rest = (cells for _, cells in columns)
    starts, ends = (
        named.get("start", starts),
        named.get("end", [] if "start" in named else [*rest, []][0]),
    )
    for start, end in zip(starts, ends or starts, strict=True):
        times, first = comparable(table, start, "a start in --incidents")
        other, last = comparable(table, end or start, "an end in --incidents")
        if last < first and np.array_equal(times, other):
            raise InputError(f"in {file}, an incident ends at {brief(end)}, before {brief(start)}")
        after, upto = np.flatnonzero(times >= first), np.flatnonzero(other <= last)
        rows = after[0] if len(after) else len(table), upto[-1] if len(upto) else -1
        known.append(Known(int(rows[0]) + 1 + offset, int(rows[1]) + 1 + offset))
    return known
