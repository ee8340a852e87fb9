"""Which graphs and edges of a result are wanted."""

import math
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from driftgraph.result.result import Floats, Result


class Selection(BaseModel):
    """The part of a result that is wanted."""

    start: int = Field(default=0, ge=0, le=10**9, description="The first graph's position, from 0.")
    stop: int = Field(default=10**9, ge=0, le=10**9, description="The position to stop before.")
    step: int = Field(default=1, ge=1, le=10**9, description="Take every so many graphs.")
    max_graphs: int = Field(
        default=10**9, ge=1, le=10**9, description="Widen the step to fit this many."
    )
    max_edges: int = Field(
        default=10**9, ge=0, le=10**9, description="Keep each graph's strongest edges."
    )
    min_weight: float = Field(
        default=0, ge=0, allow_inf_nan=False, description="Drop weaker edges."
    )
    extras: bool = Field(
        default=True, description="Whether JSON has the timeline and the model's extras."
    )
    evidence: bool = Field(
        default=False, description="Whether a CSV has each edge's p_value, low and high."
    )
    lagged: bool = Field(
        default=False,
        description="Whether a CSV or GraphML has the directed, lagged graph instead.",
    )
    graphs: Literal["subjects", "between", "lags"] | None = Field(
        default=None,
        description="Whether it has instead each subject's graph, their means' or each lag's.",
    )
    figure: str | None = Field(
        default=None, max_length=30, description="Which figure an SVG or PDF has, such as heatmap."
    )

    def indices(self, result: Result) -> range:
        span = range(len(result.labels))[self.start : self.stop]
        return span[:: max(self.step, math.ceil(len(span) / self.max_graphs))]

    def thin(self, weights: Floats) -> Floats:
        kept = np.where(np.abs(weights) >= self.min_weight, weights, 0.0)
        if np.count_nonzero(kept) > self.max_edges:
            kept[np.argsort(-np.abs(kept), kind="stable")[self.max_edges :]] = 0.0
        return kept

    def count_items(self, result: Result) -> int:
        """Nodes and edges in the selected graphs, which the size of a text format follows."""
        arrays = result.arrays
        edges = arrays["bootstrap"][-1] if "bootstrap" in arrays else arrays["edges"]
        counts = [int(np.count_nonzero(self.thin(edges[t]))) for t in self.indices(result)]
        if "subject_edges" in arrays and (self.extras or self.graphs):
            counts += np.count_nonzero(arrays["subject_edges"], axis=1).tolist()
        return sum(counts) + len(counts) * len(result.nodes)
