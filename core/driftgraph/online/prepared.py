"""The online models whose series are prepared, and whose edges are tested."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np

from driftgraph.directed import DirectedGraph
from driftgraph.errors import DataWarning, ParameterError, warn
from driftgraph.evidence.cautions import factor_caution, support_caution, too_few_rows
from driftgraph.evidence.pairs import Evidence, square
from driftgraph.graph import Z95, Graph
from driftgraph.numerics import Array
from driftgraph.online.estimator import OnlineModel
from driftgraph.online.evidence.edges import EdgeTests
from driftgraph.online.kernels.parts import upper_triangle
from driftgraph.online.params import Parameters, universal_penalty
from driftgraph.online.preparations.forecast import Forecast
from driftgraph.options import AUTO, MAX_MEMORY
from driftgraph.prepare.codes import resolve_codes
from driftgraph.prepare.record import PreparationRecord
from driftgraph.prepare.shares import describe_clr

# The paper's variants, which work on the data as it is.
_UNPREPARED = {"standardize": False, "center": False, "method": "gradient", "forgetting": 0}
_UNPREPARED_ALPHA = 0.1
# A common factor shows in any so many of the variables, at a cost that a live page can bear.
_MOST_JUDGED = 200
_LINKED = ("alpha", "prepare", "memory", "forgetting", "missing_codes")


@dataclass(eq=False, repr=False)
class PreparedModel(OnlineModel):
    """
    Parameters
    ----------
    prepare : whether to take out each variable's own past, rank what is left, and test the edges.
        "auto" does, except in the paper's variants that need the data as it is.
    fdr : the share of the edges that may be false.
    memory : the rows behind the graph; "auto" is max(200, 5d), or follows a given `forgetting`.
    lags : how many samples back to look for directed edges, which are in `lagged_graph_`.
    """

    prepare: bool | str = field(default=AUTO, kw_only=True)
    fdr: float = field(default=0.05, kw_only=True)
    memory: float | str = field(default=AUTO, kw_only=True)
    lags: int = field(default=0, kw_only=True)

    def _resolved(self, d: int) -> dict[str, Any]:
        params = super()._resolved(d)
        variant = _variant(params)
        if params["prepare"] == AUTO:
            params["prepare"] = not variant
        elif params["prepare"] and variant:
            raise ParameterError(f"prepare=True cannot be combined with {variant}")
        if params["lags"] and not params["prepare"]:
            raise ParameterError(f"lags cannot be combined with {variant or 'prepare=False'}")
        params |= _memory(params, d)
        params["missing_codes"] = resolve_codes(params["missing_codes"], params["prepare"])
        if params.get("alpha") == AUTO:
            chance = universal_penalty(d, 2 * params["memory"])
            params["alpha"] = _UNPREPARED_ALPHA if variant else round(chance, 6)
        return params

    def _revised(self, changed: dict[str, Any]) -> dict[str, Any]:
        params, given = self._running.params, self.get_params() | changed
        if changed.keys() & {*_LINKED, *_UNPREPARED}:
            # A stored stream may have resolved "auto" otherwise, and only these move it.
            moves = "prepare" in changed or changed.get("alpha") == AUTO
            stays = not (moves or _variant(given) or _variant(params))
            changed = changed | {name: given[name] for name in _LINKED if name in given}
            changed |= {"prepare": params["prepare"]} if stays else {}
        return super()._revised(changed)

    def _resized(self, d: int) -> dict[str, Any]:
        given = {k: v for k, v in self.get_params().items() if k in ("alpha", "memory")}
        return type(self)(**self._running.params | given)._resolved(d)

    def _kinds(self, kinds: dict[str, str], resolved: dict[str, Any]) -> dict[str, str]:
        kinds = super()._kinds(kinds, resolved)
        if resolved["prepare"]:
            return kinds | {"preparation": Forecast.name, "evidence": EdgeTests.name}
        return {role: kind for role, kind in kinds.items() if role != "evidence"}

    @property
    def _tested(self) -> EdgeTests | None:
        return cast(EdgeTests | None, self._running.parts.get("evidence"))

    def fit(self, X: Any, y: Any = None, *, times: Any = None) -> Self:
        super().fit(X, y, times=times)
        for caution in self.cautions_:
            if "common factor" in caution:
                warn(caution, DataWarning)
        return self

    @property
    def graph_(self) -> Graph:
        if (tested := self._tested) is None or not tested.d:
            return super().graph_
        kept = np.zeros((tested.d,) * 2, dtype=bool)
        kept[upper_triangle(tested.d, True)] = tested.weights != 0
        return tested.evidence(self.matrix_).graph(self._running.nodes, kept, {"model": self.name})

    @property
    def lagged_graph_(self) -> DirectedGraph:
        """The edges from one variable's past to another, each at its strongest lag."""
        if (tested := self._tested) is None or not tested.lagged:
            raise AttributeError("lagged_graph_ is only there with lags of 1 or more")
        return tested.lags.graph(
            tested.correlations, tested.fdr, self._running.nodes, {"model": self.name}
        )

    def weights(self) -> Array:
        return super().weights() if (tested := self._tested) is None else tested.weights.copy()

    def edge_evidence(self) -> Array | None:
        if (tested := self._tested) is None:
            return None
        shown = np.flatnonzero(tested.weights)
        centre, error = (
            np.arctanh(tested.weights[shown]),
            1 / np.sqrt(np.maximum(tested.worths[shown], 1)),
        )
        p_values = Evidence(tested.weights[shown], tested.worths[shown]).p_values
        return np.column_stack([p_values, *np.tanh([centre - Z95 * error, centre + Z95 * error])])

    @property
    def preparation_(self) -> PreparationRecord:
        if self._tested is None:
            return super().preparation_
        stream = self._running.stream
        record = cast(Forecast, stream.preparation).record(self._running.nodes, stream.codes)
        if shares := stream.shares.found():
            record.remarks = (describe_clr(shares, self._running.nodes),)
        return record

    @property
    def cautions_(self) -> list[str]:
        return super().cautions_ + self._graph_cautions()

    def _graph_cautions(self) -> list[str]:
        if (tested := self._tested) is None:
            return []
        step = max(-(-tested.d // _MOST_JUDGED), 1)
        rows = tested.usual_rows(step)
        said = support_caution(int(tested.edges), rows, tested.d, self.fdr)
        if too_few_rows(rows, tested.d, self.fdr):
            return said
        among = np.ix_(*[np.flatnonzero(tested.correlations.covariance.diagonal()[::step])] * 2)
        weights = square(tested.weights[None], tested.d)[0, ::step, ::step]
        return factor_caution(tested.correlations.matrix(step)[among], rows, weights[among]) + said


def _variant(params: dict[str, Any]) -> str | None:
    found = (f"{name}={value!r}" for name, value in _UNPREPARED.items() if params[name] == value)
    return next(found, None)


def _memory(params: dict[str, Any], d: int) -> dict[str, float]:
    memory, forgetting = params["memory"], params["forgetting"]
    follows = round(1 / max(1 - forgetting, 1 / MAX_MEMORY), 6)
    usual = forgetting == Parameters.forgetting
    if memory == AUTO:
        return {"memory": max(200.0, 5.0 * d) if params["prepare"] and usual else follows}
    if params["prepare"] or abs(memory - follows) <= 1e-6 * memory:
        return {}
    if not usual:
        raise ParameterError(
            f"memory={memory:g} and forgetting={forgetting:g} disagree: without preparation they "
            "are the same thing, so give one"
        )
    return {"forgetting": 1 - 1 / memory}
