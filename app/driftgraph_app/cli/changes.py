"""`driftgraph changes`: the dates at which a file's network changed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from driftgraph.options import CHANGES
from driftgraph_app.cli import arguments
from driftgraph_app.cli.fit import fit

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions


@arguments.with_shared_flags(CHANGES)
def changes(
    file: arguments.FileArgument,
    read: ReadOptions,
    params: dict[str, Any],
    figure: arguments.FigureOption = None,
    out: arguments.OutOption = None,
    evidence: arguments.EvidenceOption = False,
    report: arguments.ReportOption = None,
) -> None:
    """Find the dates at which the network changed, with no windows to choose."""
    fit(file, read, params, "changes", figure=figure, out=out, evidence=evidence, report=report)
