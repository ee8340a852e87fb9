"""`driftgraph compare`: what really differs between two files, groups or periods."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import driftgraph
from driftgraph import ParameterError
from driftgraph.options import COMPARE, check_options, options_of
from driftgraph.parameters import check_known
from driftgraph_app.cli import arguments, output

if TYPE_CHECKING:
    from driftgraph.evidence.comparison import Comparison
    from driftgraph_app.fitting.sides import Side
    from driftgraph_app.tables import ReadOptions, Table


@arguments.with_shared_flags(COMPARE)
def compare(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    other: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A second table, to compare with it.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Compare two values of this column.")
    ] = None,
    between: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="A B", help="Which two, if the column has more."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Compare the rows before this time with the rest."),
    ] = None,
    subject: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Test subjects, each with a series or one row."),
    ] = None,
    paired: Annotated[
        bool | None,
        typer.Option("--paired/--unpaired", help="By default, paired if the subjects are shared."),
    ] = None,
    out: arguments.OutOption = None,
    report: arguments.ReportOption = None,
) -> None:
    """Say which edges really differ between two files, two groups or two periods."""
    files = [file] if other is None else [file, other]
    if sum(given is not None for given in (other, by, at)) != 1:
        raise ParameterError("say what to compare with one of: a second file, --by or --at")
    if between and by is None:
        raise ParameterError("--between names two values of the column that --by gives")
    if files == ["-", "-"]:
        raise ParameterError("only one of the two files can be standard input")
    check_known("compare", params, [option.name for option in options_of(COMPARE)])
    check_options(COMPARE, params)
    for name in files:
        output.check_outputs(name, out, report)

    from driftgraph_app.fitting import sides
    from driftgraph_app.fitting.source import source_of
    from driftgraph_app.reports import comparisons

    tables, detected = zip(*(_read(name, read, params, by, subject) for name in files), strict=True)
    notes = [note for table in tables for note in table.notes]
    shown = len(notes)
    if by is not None:
        pair = sides.by_column(tables[0], by, between)
    else:
        pair = (
            sides.by_file([*tables], files, notes) if at is None else sides.at_time(tables[0], at)
        )
    if subject := subject or sides.subject_column(pair, {*filter(None, detected)}):
        pair, paired = sides.by_subject(pair, subject, paired, notes)
    elif paired and other is None:
        raise ParameterError("--paired needs --subject, or two files with the same people in order")
    output.show_notes(notes[shown:])
    with output.progress_bar("Comparing") as update:
        params["callback"] = lambda progress: update(progress.fraction, progress.stage)
        found = _compared(pair, bool(paired), params)
    output.show_notes([found.preparation] if found.preparation else [])
    output.show_notes(found.cautions, "Warning")

    sources = [
        source_of(Path(f).name, Path(f), t.values) for f, t in zip(files, tables, strict=True)
    ]
    asked = params | {"by": by, "between": between, "at": at, "subject": subject, "paired": paired}
    asked = {name: x for name, x in asked.items() if x is not None and name != "callback"}
    made = comparisons.provenance(found, sources, asked | read.model_dump(exclude_defaults=True))
    # The files come first, so that a closed pipe on standard output cannot lose them.
    if out:
        output.write_output(out, comparisons.render(found, out.suffix.lower()[1:], made))
    if report:
        output.write_output(report, comparisons.report(found, notes, made).encode())
    output.show_result(comparisons.describe(found))


def _read(
    file: str, read: ReadOptions, params: dict[str, Any], by: str | None, subject: str | None
) -> tuple[Table, str | None]:
    """The table, and the column of its subjects if they were not named."""
    from driftgraph.prepare.codes import set_aside
    from driftgraph.prepare.transforms import check_transformable
    from driftgraph_app.fitting.advice import missing_codes, naming_lines
    from driftgraph_app.fitting.roles import find_subjects
    from driftgraph_app.tables import read_table
    from driftgraph_app.tables.table import as_option

    labels = list(dict.fromkeys(filter(None, (by, subject))))
    table = read_table(arguments.open_source(file), read.model_copy(update={"labels": labels}))
    found = find_subjects(table, subject)
    if table.texts and not (subject or found or table.sheets):
        table.notes.append(
            f"If the rows come from several subjects, name their column, as in --subject "
            f"{as_option(next(iter(table.texts)))}: else each one's quirks pass for a difference."
        )
    output.show_notes(table.notes)
    if transform := params.get("transform"):
        readings, _ = set_aside(table.values, missing_codes(params))
        with naming_lines(table):
            check_transformable(readings, transform, table.columns)
    return table, found.column if found else None


def _compared(pair: tuple[Side, Side], paired: bool, params: dict[str, Any]) -> Comparison:
    from driftgraph.questions.comparing import compare_quietly

    found = compare_quietly(
        [side.data() for side in pair],
        driftgraph.GraphicalLasso(**params),
        paired,
        [side.times() for side in pair],
        [side.label for side in pair],
    )
    for side in pair:
        place = re.compile(rf"^in table (\d+) of {re.escape(side.label)}:")
        for k, caution in enumerate(found.cautions):
            if match := place.match(caution):
                name = side.subjects[int(match[1])]
                found.cautions[k] = f"in {name} of {side.label}:{caution[match.end() :]}"
    return found
