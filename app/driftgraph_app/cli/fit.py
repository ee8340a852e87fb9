"""`driftgraph fit`: a batch model on a file, with no server."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from driftgraph import ParameterError
from driftgraph_app.cli import common
from driftgraph_app.fitting.models import ModelName

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions


@common.with_read_options
def fit(
    file: common.FileArgument,
    read: ReadOptions,
    model: Annotated[
        ModelName,
        typer.Option(
            help="glasso, latent: one graph. tgl, ltgl: graphs over time. cvn: graphs by "
            "covariates. ising: binary data. latent and ltgl allow for hidden factors."
        ),
    ] = "tgl",
    window: Annotated[
        str | None,
        typer.Option(metavar="N|PERIOD", help="Rows per graph, or a period such as 1w, 1mo, 1q."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="One graph per value of a column. cvn takes several."),
    ] = None,
    transform: common.TransformOption = None,
    param: common.ParamOption = None,
    out: common.OutOption = None,
    report: common.ReportOption = None,
) -> None:
    """Fit a sequence of graphs to a table, and say what changed where."""
    common.check_outputs(file, out, report)
    source, params = common.open_source(file), common.parse_params(param, transform)
    if window is not None and by:
        raise ParameterError("give either --window or --by, not both")

    from driftgraph_app.fitting import windows
    from driftgraph_app.fitting.advice import advise, naming_lines
    from driftgraph_app.fitting.models import build_estimator
    from driftgraph_app.fitting.request import FitRequest
    from driftgraph_app.fitting.run import Fit
    from driftgraph_app.reports import formats, summary
    from driftgraph_app.tables import read_table

    if window is not None:
        windows.parse_window(window)
    build_estimator(model, params)
    table = read_table(source, read.model_copy(update={"labels": by or []}))
    table.notes += advise(table, model, params, window)
    # Before any refusal, which what was assumed about the file often explains.
    common.show_notes(table.notes)
    request = FitRequest.from_table(table, model, params, window)
    common.show_notes(request.notes[len(table.notes) :])

    with common.progress_bar(f"Fitting {model}") as update, naming_lines(table):
        update(None, "loading (the first run also compiles)")
        result = Fit(request, lambda progress: update(progress.fraction, progress.stage)).run()
    common.show_notes(result.facts["warnings"], "Warning")

    # The files come first, so that a closed pipe on standard output cannot lose them.
    if out:
        common.write_output(out, b"".join(formats.render(result, out.suffix.lower()[1:])))
    if report:
        common.write_output(report, b"".join(formats.render(result, "html")))
    common.show_result(summary.describe(result, request))
