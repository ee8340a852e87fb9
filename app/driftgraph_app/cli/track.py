"""`driftgraph track`: an online model on a file, with no server."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from driftgraph.options import ONLINE
from driftgraph_app.cli import arguments, output
from driftgraph_app.cli.feed import Feed, Stopped, stoppable, uninterrupted

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions


@arguments.with_shared_flags(ONLINE)
def track(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    model: Annotated[
        arguments.OnlineModelName, typer.Option(help=arguments.ONLINE_MODEL_HELP)
    ] = "ggm",
    out: arguments.OutOption = None,
    report: arguments.ReportOption = None,
) -> None:
    """Follow a table's graph row by row, and print its alerts and incidents."""
    output.check_outputs(file, out, report)
    source = arguments.open_source(file)

    from driftgraph_app.cli.online_run import OnlineRun

    run = OnlineRun(model, params, keep_history=report is not None, explains=out is not None)
    status = 0
    with stoppable():
        with output.progress_bar(f"Tracking {model}") as draw:
            feed = Feed(source, read, model, params, draw, streams=True)
            try:
                for block in feed:
                    for part in run.split(block):
                        with uninterrupted():
                            for line in run.advance(part):
                                output.show_result(line)
                            feed.advance(len(part), run.last.edges)
            except Stopped as stop:
                # A signal is how a live pipe ends, and its results are still wanted.
                status = stop.status
        if status and not feed.rows_done:
            raise typer.Exit(status)
        with uninterrupted():
            if status:
                output.say("Interrupted: the results cover the rows so far.")
            output.show_notes(run.warnings(), "Warning")
            if out:
                output.write_output(out, run.export(out.suffix.lower()))
            if report:
                name = "standard input" if file == "-" else Path(file).name
                output.write_output(report, run.report(f"{name} ({model})"))
            output.show_result(run.summary())
    raise typer.Exit(status)
