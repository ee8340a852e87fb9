"""`driftgraph track`: an online model on a file, with no server."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftgraph_app.cli import common
from driftgraph_app.cli.online import MODEL_HELP, Feed, ModelName, uninterrupted

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions

_INTERRUPTED = 130


@common.with_read_options
def track(
    file: common.FileArgument,
    read: ReadOptions,
    model: Annotated[ModelName, typer.Option(help=MODEL_HELP)] = "ggm",
    transform: common.TransformOption = None,
    param: common.ParamOption = None,
    out: common.OutOption = None,
    report: common.ReportOption = None,
) -> None:
    """Follow a table's graph row by row, and print an alert when it changes."""
    common.check_outputs(file, out, report)
    source, params = common.open_source(file), common.parse_params(param, transform)

    from driftgraph_app.cli.tracking import Tracker, describe_alert

    tracker = Tracker(model, params, keep_history=report is not None)
    interrupted = False
    with common.progress_bar(f"Tracking {model}") as draw:
        feed = Feed(source, read, params.get("transform"), draw)
        try:
            for block in feed:
                for part in tracker.split(block):
                    with uninterrupted():
                        for alert in tracker.advance(part):
                            common.show_result(describe_alert(alert))
                        feed.advance(len(part), tracker.edges)
        except KeyboardInterrupt:
            # Ctrl-C is how a live pipe ends, and its results are still wanted.
            if not feed.rows_done:
                raise
            interrupted = True
            common.say("Interrupted: the results cover the rows so far.")
    common.show_notes(tracker.warnings(), "Warning")
    if out:
        common.write_output(out, tracker.export(out.suffix.lower()))
    if report:
        name = "standard input" if file == "-" else Path(file).name
        common.write_output(report, tracker.report(f"{name} ({model})"))
    common.show_result(tracker.summary())
    if interrupted:
        raise typer.Exit(_INTERRUPTED)
