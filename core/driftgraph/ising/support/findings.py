"""What the tests found, as parameters, as graphs with evidence, and in words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from driftgraph.evidence.cautions import support_caution
from driftgraph.evidence.differences import count_edges
from driftgraph.graph import Graph
from driftgraph.ising.support.refit import COUPLING_SPREAD, Episodes
from driftgraph.numerics import Array
from driftgraph.parameters import brief

# With fewer changes of value than this, even two copies hardly pass the test.
_FEWEST_SWITCHES = 20
_SMALLEST_BLOC = 10
_Z95 = 1.96
_LASTING = 0.9


@dataclass(frozen=True)
class Support:
    """`p_values` and `errors` serve wherever a pair is no edge, and are of the whole series.

    For each variable, `rows` is its worth in independent rows, and `switches` its changes of value.
    `stand_ins` counts the episodes that passed given the other edges, but not given all variables.
    """

    episodes: Episodes
    fields: Array
    p_values: Array
    errors: Array
    rows: Array
    switches: Array
    stand_ins: int
    fdr: float

    def theta(self) -> Array:
        """The fields and couplings at every row, as the solver lays them out."""
        n, d = self.fields.shape
        column = np.zeros((d, d), int)
        column[np.triu_indices(d, 1)] = np.arange(d * (d - 1) // 2)
        couplings = np.zeros((n, d * (d - 1) // 2))
        for i, j, start, stop, _, weight, _ in self.episodes.tolist():
            couplings[start:stop, column[i, j]] = weight
        return np.hstack([self.fields, couplings])

    def among(self, varying: NDArray[np.bool_]) -> Support:
        """The same evidence, with the constant variables back in their places."""
        kept, d, episodes = np.flatnonzero(varying), len(varying), self.episodes.copy()
        episodes["i"], episodes["j"] = kept[episodes["i"]], kept[episodes["j"]]
        p_values, errors = np.ones((d, d)), COUPLING_SPREAD * (1 - np.eye(d))
        p_values[np.ix_(kept, kept)], errors[np.ix_(kept, kept)] = self.p_values, self.errors
        return replace(self, episodes=episodes, p_values=p_values, errors=errors)

    def graphs(self, nodes: list[str], couplings: Array) -> list[Graph]:
        episodes, graphs = self.episodes, []
        cuts = np.unique(np.r_[0, episodes["start"], episodes["stop"], len(couplings)])
        for start, stop in pairwise(cuts):
            now = episodes[(episodes["start"] <= start) & (start < episodes["stop"])]
            p, errors, i, j = self.p_values.copy(), self.errors.copy(), now["i"], now["j"]
            p[i, j] = p[j, i] = now["p_value"]
            errors[i, j] = errors[j, i] = now["error"]
            graphs += [
                Graph(nodes, matrix, p_values=p, standard_errors=errors, bounded=False)
                for matrix in couplings[start:stop]
            ]
        return graphs

    def finding(self, nodes: list[str], rows: int) -> str:
        """One sentence. An edge that passes in one stretch may only be weaker in the rest."""
        episodes = self.episodes
        if not len(episodes):
            return f"No edge is supported among the {len(nodes):,} variables, at any time."
        pairs, pair = np.unique(episodes["i"] * len(nodes) + episodes["j"], return_inverse=True)
        lasting = np.bincount(pair, episodes["stop"] - episodes["start"]) >= _LASTING * rows
        passing = int(np.sum(~lasting | (np.bincount(pair) > 1)))
        found = f"{count_edges(len(pairs))} {'is' if len(pairs) == 1 else 'are'} supported"
        if not passing:
            return f"No change is supported: {found}, throughout the series."
        return f"{found}, {passing:,} of them most clearly in only part of the series."

    def cautions(self, nodes: list[str]) -> list[str]:
        episodes, names = self.episodes, np.array(nodes, dtype=object)
        said = support_caution(len(episodes), float(np.median(self.rows)), len(nodes), self.fdr)
        if (rare := self.switches < _FEWEST_SWITCHES).any():
            said.append(
                f"Some variables are too rare or too steady to test well, with under "
                f"{_FEWEST_SWITCHES} changes of value: {brief(names[rare].tolist())}."
            )
        if self.stand_ins > max(len(episodes) / 2, _SMALLEST_BLOC):
            said.append(
                f"Dependence is spread over many pairs, as in a bloc: {self.stand_ins} of "
                f"{len(episodes)} edges hold given the other edges, but not given every variable. "
                f"Trust the groups that they form more than any one of them."
            )
        if len(vague := episodes[np.abs(episodes["weight"]) < _Z95 * episodes["error"]]):
            ends = names[np.union1d(vague["i"], vague["j"])].tolist()
            said.append(
                f"Some variables move so closely with their neighbours that an edge among them may "
                f"be indirect, and its interval includes zero: {brief(ends)}."
            )
        return said
