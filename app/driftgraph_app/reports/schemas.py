"""What the page and the reports show, as plain JSON that the scripts in `static/` lay out."""

from typing import Any

from pydantic import BaseModel, Field

from driftgraph.plot.style import Spec


class GraphFigures(BaseModel):
    """Plotly figures with their nodes, scale and legend, which the page fills with edges."""

    nodes: list[str]
    weight: str = Field(description="What an edge's weight is.")
    network: Spec
    heatmap: Spec


class StreamFigures(GraphFigures):
    """A stream's Plotly figures, for the page to fill with live data."""

    history: Spec
    edge: Spec


class Step(BaseModel):
    label: str
    edges: list[tuple[int | float, ...]] = Field(
        description="Node, node and weight; then p-value, low and high if it was tested."
    )
    new: int = Field(default=0, description="How many edges the step before did not have.")
    gone: int = Field(default=0, description="How many edges only the step before had.")


class Panel(BaseModel):
    title: str
    caption: str
    wide: bool
    first: bool = Field(default=False, description="Whether it goes above the network.")
    figure: Spec
    narrow: Spec | None = Field(default=None, description="The figure for a narrow window.")


class ResultView(BaseModel):
    """A result as the page and the HTML report show it. Its shape may change with the page."""

    title: str
    finding: str | None = Field(default=None, description="The answer, in one sentence.")
    changes: list[dict[str, Any]] = Field(default=[], description="Comparisons, with a `title`.")
    covariates: list[dict[str, Any]] = Field(default=[], description="Those that move an edge.")
    first_step: int = Field(default=0, description="The step to open on.")
    facts: list[tuple[str, str]]
    warnings: list[str] = []
    notes: list[str] = []
    figures: GraphFigures
    steps: list[Step]
    panels: list[Panel]
    edge: Spec | None = None
    provenance: dict[str, Any] | None = None
    alerts: list[dict[str, Any]] | None = None
