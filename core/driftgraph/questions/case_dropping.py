"""How far the order of the nodes by each centrality survives when cases are dropped.

The coefficient is the correlation stability of Epskamp, Borsboom and Fried (2018).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from driftgraph.evidence.pairs import square
from driftgraph.graph import frame_of
from driftgraph.numerics import Array, networks
from driftgraph.numerics.threads import thread_team
from driftgraph.questions.resampling.draws import Draw
from driftgraph.questions.resampling.gaussian import GaussianResampler

DROPPED = (0.05, 0.15, 0.25, 0.35, 0.45, 0.5, 0.6, 0.7, 0.75)
MEASURES = ("strength", "expected_influence", "closeness", "betweenness")
_ALIKE, _CERTAINTY = 0.7, 0.95
_MOST_GRAPHS = 12
_COLUMNS = {"centrality": str} | dict.fromkeys(("dropped", "correlation", "low", "high"), float)


@dataclass(frozen=True, repr=False)
class CentralityStability:
    """`coefficients` has, for each centrality, the largest share of the cases that can be dropped
    while 95% of subsamples still correlate with the whole by 0.7. From 0.5 on it is good.
    """

    coefficients: dict[str, float]
    records: list[dict[str, Any]]  # the rows of `to_frame`

    @classmethod
    def of(cls, resampler: GaussianResampler, count: int, seed: int) -> CentralityStability:
        """From `count` subsamples for each share."""
        d, rng = len(resampler.nodes), np.random.default_rng(seed)
        with thread_team():
            whole = _centralities(resampler.own, d)
            draws = (resampler.drop(rng, share) for share in DROPPED for _ in range(count))
            found = np.array([(_centralities(draw, d) * whole).sum(axis=2) for draw in draws])
        # A graph in which all nodes are alike has no order to keep.
        graphs = np.maximum(whole.any(axis=2).sum(axis=0), 1)
        correlations = (found.sum(axis=1) / graphs).reshape(len(DROPPED), count, -1).T
        coefficients, records = {}, []
        for name, own in zip(MEASURES, correlations, strict=True):
            holds = np.logical_and.accumulate((own >= _ALIKE).mean(axis=0) >= _CERTAINTY)
            coefficients[name] = (0.0, *DROPPED)[holds.sum()]
            rows = np.c_[DROPPED, own.mean(axis=0), np.quantile(own, [0.025, 0.975], axis=0).T]
            records += [dict(zip(_COLUMNS, [name, *row], strict=True)) for row in rows.tolist()]
        return cls(coefficients, records)

    @property
    def summary(self) -> str:
        shares = (f"{name.replace('_', ' ')} {x:.0%}" for name, x in self.coefficients.items())
        return f"The order of the nodes survives dropping this share of cases: {', '.join(shares)}."

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """For each centrality and share dropped, the mean correlation and the range of 95%."""
        return frame_of(self.records, _COLUMNS, library)

    def to_dict(self) -> dict[str, Any]:
        return {"summary": self.summary} | vars(self)

    def plot(self, *, title: str | None = None) -> Any:
        from driftgraph.plot import series, style

        return style.to_figure(series.case_dropping(self.records), title)

    def __repr__(self) -> str:
        return f"CentralityStability({self.summary})"


def _centralities(draw: Draw, d: int) -> Array:
    """(graphs, measures, nodes), centred and of length 1, so that products are correlations."""
    shown = square(draw.shown[:: -(-len(draw.shown) // _MOST_GRAPHS)], d)
    each = (networks.strengths(x) | networks.path_centralities(x) for x in shown)
    values = np.nan_to_num([[found[name] for name in MEASURES] for found in each])
    values -= values.mean(axis=2, keepdims=True)
    lengths = np.linalg.norm(values, axis=2, keepdims=True)
    return values / np.where(lengths > 1e-12, lengths, np.inf)
