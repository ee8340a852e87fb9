"""`driftgraph fit`: a batch model on a file, with no server."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from driftgraph import ParameterError
from driftgraph.options import BATCH, MAX_RESAMPLES
from driftgraph_app.cli import arguments, groups, output
from driftgraph_app.fitting.models import ModelName

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions


def fit(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    model: Annotated[
        ModelName,
        typer.Option(
            help="glasso, latent: one graph. tgl, ltgl: graphs over time. cvn: graphs by "
            "covariates. ising: binary data. latent and ltgl allow for hidden factors. "
            "changes: a graph for each regime that it finds."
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
    subject: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Each value of this column is a series of its own."),
    ] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="How much each row counts.")
    ] = None,
    bootstrap: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=2, max=MAX_RESAMPLES, help="Refit N resamples, to see what is stable."
        ),
    ] = None,
    stability: Annotated[
        bool,
        typer.Option("--stability", help="With --bootstrap, drop cases to test the centralities."),
    ] = False,
    figure: arguments.FigureOption = None,
    out: arguments.OutOption = None,
    lagged: Annotated[
        bool, typer.Option("--lagged", help="Give a CSV or GraphML the graph of --param lags=.")
    ] = False,
    graphs: Annotated[
        Literal["subjects", "between", "lags"] | None,
        typer.Option(
            help="Give a CSV or GraphML each subject's graph, their means' or each lag's."
        ),
    ] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="cvn: compare these two groups.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="cvn: the graph there, observed or not."),
    ] = None,
    evidence: arguments.EvidenceOption = False,
    report: arguments.ReportOption = None,
) -> None:
    """Fit a sequence of graphs to a table, and say what changed where."""
    output.check_outputs(file, out, report, figure=figure)
    source = arguments.open_source(file)
    if window is not None and by:
        raise ParameterError("give either --window or --by, not both")
    if (lagged or graphs == "lags") and not params.get("lags"):
        raise ParameterError(
            f"{'--lagged' if lagged else '--graphs lags'} needs --param lags=1 or more"
        )
    if (between or at) and model != "cvn":
        raise ParameterError("--between and --at need --model cvn")
    if sum(map(bool, (lagged, graphs, between, at))) > 1:
        raise ParameterError("give only one of --lagged, --graphs, --between and --at")

    from driftgraph_app.fitting import windows
    from driftgraph_app.fitting.advice import advise, naming_lines
    from driftgraph_app.fitting.models import build_estimator
    from driftgraph_app.fitting.request import FitRequest
    from driftgraph_app.fitting.roles import columns_to_keep, take_roles
    from driftgraph_app.fitting.run import Fit
    from driftgraph_app.fitting.source import source_of
    from driftgraph_app.reports import comparisons, formats, summary
    from driftgraph_app.reports.selection import Selection
    from driftgraph_app.tables import read_table

    if window is not None:
        windows.parse_window(window)
    build_estimator(model, params)
    labels = columns_to_keep(by or [], subject, weight)
    table = read_table(source, read.model_copy(update={"labels": labels}))
    table.notes += advise(table, model, params, window)
    roles = take_roles(table, by or [], subject, weight)
    # Before any refusal, which what was assumed about the file often explains.
    output.show_notes(table.notes)
    request = FitRequest.from_table(table, model, params, window, roles)
    request.resample(bootstrap, stability)
    request.source = source_of(Path(file).name, source, table.values)
    roles_asked = {"window": window, "by": by, "subject": subject, "weight": weight}
    request.settings = read.model_dump(exclude_defaults=True)
    request.settings |= {name: value for name, value in roles_asked.items() if value}
    output.show_notes(request.notes[len(table.notes) :])

    with output.progress_bar(f"Fitting {model}") as update, naming_lines(table):
        update(None, "loading (the first run also compiles)")
        result = Fit(request, lambda progress: update(progress.fraction, progress.stage)).run()
    output.show_notes(result.facts["warnings"], "Warning")
    compared = between and groups.compare_groups(result, between)
    if at:
        result.facts["graph_at"] = result.graph_for(groups.covariates_at(result, at)).to_node_link()

    # The files come first, so that a closed pipe on standard output cannot lose them.
    if out:
        merged = out.name.lower().endswith(".merged.graphml")
        kind = "merged.graphml" if merged else out.suffix.lower()[1:]
        content = formats.render(
            result, kind, Selection(evidence=evidence, lagged=lagged, graphs=graphs)
        )
        if compared:
            content = iter([comparisons.render(compared, kind, result.provenance())])
        output.write_output(out, b"".join(content))
    if report:
        output.write_output(report, b"".join(formats.render(result, "html")))
    if figure:
        output.write_output(figure, b"".join(formats.render(result, figure.suffix.lower()[1:])))
    output.show_result(
        comparisons.describe(compared) if compared else summary.describe(result, request)
    )


command = arguments.with_shared_flags(BATCH)(fit)
