"""`find_changes`: the rows at which a series' network changed, and the graphs between them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator

from driftgraph.batch import GraphicalLasso
from driftgraph.batch.hyperparameters import Hyperparameters, read_hyperparameters
from driftgraph.batch.notes import data_notes
from driftgraph.batch.reading.sample import read_sample
from driftgraph.batch.reading.studies import study_rows, with_shares
from driftgraph.batch.reading.table import Reading
from driftgraph.data.frames import split_index, split_times
from driftgraph.data.indexes import by_index, row_index
from driftgraph.data.labels import plain_label
from driftgraph.errors import DataWarning, DriftgraphWarning, InputError, warn
from driftgraph.evidence.comparison import COLUMNS, Comparison
from driftgraph.evidence.differences import p_text
from driftgraph.evidence.grouped import shown_difference
from driftgraph.evidence.permutation import difference_of_rows
from driftgraph.evidence.regimes.measures import Measures, in_proportion
from driftgraph.evidence.regimes.scan import SHORTEST_REGIME, Cut, find_cuts
from driftgraph.graph import Edge, Graph, frame_of
from driftgraph.numerics import Array
from driftgraph.numerics.threads import thread_team
from driftgraph.parameters import check_choice
from driftgraph.progress import ProgressCallback
from driftgraph.result.result import Result, evidence_of, upper_triangle
from driftgraph.search import Plan, Record

FEWEST_ROWS = 4 * SHORTEST_REGIME
_MOST_NAMED = 6
_WANDERING = 0.9  # of a variable's variance, foretold by its past
_KIND_WORDS = {"edges": "edges", "factor": "the common factor", "scale": "scale"}


def find_changes(
    X: Any,
    times: Any = None,
    *,
    fdr: float = 0.05,
    transform: str | None = None,
    missing_codes: Any = "auto",
) -> Changes:
    """The rows at which the network of the series `X` changed, with no windows to choose.

    A series that does not change gets a change with a chance of at most `fdr`. `times`, or else a
    frame's time index, order the rows and date the changes.

    >>> X = np.random.default_rng(0).standard_normal((600, 4))
    >>> X[400:, 0] += X[400:, 1]
    >>> [(change.low <= 400 <= change.high, change.edges[0][:2]) for change in find_changes(X)]
    [(True, ('x0', 'x1'))]
    """
    finder = ChangeFinder(fdr=fdr, transform=transform, missing_codes=missing_codes)
    return finder.fit(X, times=times).changes_


@dataclass(frozen=True)
class RegimeChange:
    """`row` is the first after the change, and `low` to `high` its 95% interval, as rows of `X`.

    `kind` is "edges", "factor" or "scale". `p_value` allows for the search.
    """

    row: int
    time: Any
    low: int
    high: int
    p_value: float
    kind: str
    _all: Changes = field(repr=False, compare=False)

    @property
    def comparison(self) -> Comparison:
        """Of the graphs before and after."""
        return self._all.result.change_points.evidence[self._all.index(self)]

    @property
    def edges(self) -> list[Edge]:
        """Those that differ, the clearest first. A weight is how far the edge moved."""
        return self.comparison.edges


class Changes(Sequence[RegimeChange]):
    """In the order of time. The graphs are fitted and compared when first asked for."""

    def __init__(
        self, facts: Record, values: Array, cuts: list[Cut], rows: Any, times: Any
    ) -> None:
        """`values` are prepared, and `rows` says where each stands in `X` and `times`."""
        self._facts, self._values, self._changes, self._dates = facts, values, [], []
        self._ends = [0, *(cut.row for cut in cuts), len(values)]

        def time(k: int) -> Any:
            return None if times is None else times[int(rows[k])]

        def name(k: int) -> Any:
            label = int(rows[k]) if times is None else plain_label(time(k))
            return label.removesuffix(midnight) if isinstance(label, str) else label

        some = {str(plain_label(time(k)))[-9:] for k in (0, 1, 2, -1, *self._ends[:-1])}
        midnight = "T00:00:00" * (some == {"T00:00:00"})

        for row, low, high, p_value, kind in cuts:
            first, last = sorted(rows[[low, high]].tolist())
            found = int(rows[row]), time(row), first, last, p_value, kind
            self._changes.append(RegimeChange(*found, self))
            self._dates.append({"label": name(row), "earliest": name(low), "latest": name(high)})
        self._facts |= {"labels": list(map(name, self._ends[:-1])), "end": name(-1)}

    def __len__(self) -> int:
        return len(self._changes)

    def __getitem__(self, index: Any) -> Any:
        return self._changes[index]

    def __repr__(self) -> str:
        return f"Changes({self.summary})"

    @property
    def summary(self) -> str:
        """The finding, in one sentence."""
        if not self:
            return f"No change is supported in the {len(self._values):,} rows."
        named = sorted(sorted(range(len(self)), key=lambda k: self[k].p_value)[:_MOST_NAMED])
        row = "row " * (self[0].time is None)
        places = [
            f"at {row}{self._dates[k]['label']} ({_KIND_WORDS[self[k].kind]}, "
            f"{p_text(self[k].p_value)})"
            for k in named
        ]
        count = f" {len(self):,} times," * (len(self) > 1)
        most = " most clearly" * (len(self) > len(named))
        listed = " and ".join(filter(None, [", ".join(places[:-1]), places[-1]]))
        return f"The network changes{count}{most} {listed}."

    @property
    def graphs(self) -> list[Graph]:
        """One for each regime, which is one more than there are changes."""
        return self.result.graphs

    @cached_property
    def result(self) -> Result:
        """All of it, as reports and files are made from it."""
        facts, fdr = self._facts, self._facts["params"]["fdr"]
        regimes = [self._values[start:stop] for start, stop in pairwise(self._ends)]
        graphs, points = [], []
        with warnings.catch_warnings(), thread_team():
            warnings.simplefilter("ignore", DriftgraphWarning)  # The whole series gave its own.
            for rows, label in zip(regimes, facts["labels"], strict=True):
                model = GraphicalLasso(fdr=fdr, rows="independent", missing_codes=None)
                graphs.append(model.fit(dict(zip(facts["nodes"], rows.T, strict=True))).graph_)
                graphs[-1].meta["label"] = f"from {label}"
            for k, (change, dates) in enumerate(zip(self, self._dates, strict=True)):
                step = difference_of_rows(regimes[k], regimes[k + 1])[2]
                found = shown_difference(graphs[k], graphs[k + 1], step, step.p_values, fdr)
                own = {name: getattr(change, name) for name in ("row", "low", "high", "kind")}
                found = replace(found, p_value=change.p_value)
                what = (
                    f"The change is of {_KIND_WORDS[change.kind]}, and no single edge stands out."
                )
                summary = {} if found.records else {"summary": what}
                points.append(found.to_dict() | summary | own | dates | {"index": k + 1})
        arrays = {
            "edges": upper_triangle([graph.adjacency for graph in graphs]),
            "evidence": evidence_of(graphs),
            "counts": np.diff(self._ends),
        }
        return Result(facts | {"change_points": points, "finding": self.summary}, arrays)

    def to_frame(
        self, library: Literal["polars", "pandas"] = "polars", *, of: str = "changes"
    ) -> Any:
        """A row for each change; or, of "edges", for each edge that differs at each change."""
        schema: Record = {"row": int, "time": type(self._facts["labels"][0])}
        points = zip(self, self.result.facts["change_points"], strict=True)
        rows = [p | {"time": None if c.time is None else p["label"]} for c, p in points]
        if check_choice("of", of, ("changes", "edges")) == "edges":
            return frame_of(
                [r | edge for r in rows for edge in r["edges"]], schema | COLUMNS, library
            )
        schema |= {"low": int, "high": int, "p_value": float, "kind": str, "edges": int}
        return frame_of([row | {"edges": len(row["edges"])} for row in rows], schema, library)

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """A Plotly figure: the "timeline", the "grid" of the regimes' graphs, or another kind."""
        return self.result.plot(kind, **options)


@dataclass(eq=False, repr=False, kw_only=True)
class ChangeFinder(BaseEstimator):
    """`find_changes` as an estimator, which is how jobs run it. `changes_` is its answer."""

    fdr: float = 0.05
    transform: str | None = None
    missing_codes: Any = "auto"
    callback: ProgressCallback | None = None
    prepare = True
    if TYPE_CHECKING:
        changes_: Changes = field(init=False)

    def check_params(self) -> None:
        self._settings()

    def _settings(self) -> Hyperparameters:
        return read_hyperparameters(GraphicalLasso(rows="series", **self.get_params()).get_params())

    def plan_search(self, X: Any, y: Any = None, *, times: Any = None) -> Plan[Self]:
        return _Search(self, X, y, times)

    def fit(self, X: Any, y: Any = None, *, times: Any = None) -> Self:
        """`y`, if given, is what to call each row instead of its time."""
        return self.plan_search(X, y, times=times).run()

    @property
    def result_(self) -> Result:
        return self.changes_.result

    @property
    def graphs_(self) -> list[Graph]:
        return self.changes_.graphs

    @property
    def finding_(self) -> str:
        return self.changes_.summary


class _Search(Plan[Any]):
    """The checks, and then one step, which workers cannot share."""

    def __init__(self, finder: ChangeFinder, X: Any, names: Any, times: Any) -> None:
        self._estimator, settings = finder, finder._settings()
        sample = read_sample(settings, X, times=times)
        if sample.subjects is not None and sample.subjects.any():
            raise InputError("changes are found in one series: give the rows of one subject")
        if len(sample.values) < FEWEST_ROWS:
            raise InputError(
                f"finding changes takes at least {FEWEST_ROWS} rows, not {len(sample.values)}"
            )
        self._study = study = study_rows(with_shares(settings, sample.values), sample)
        self._rows = Reading(study.settings, sample, study.nodes).rows
        # Preparation leaves out a few of the first rows.
        if study.n_live < 2 or study.data.counts.sum() < 3 * SHORTEST_REGIME:
            raise InputError(f"finding changes takes 2 variables that vary over {FEWEST_ROWS} rows")
        if names is None and sample.times is not None:
            given = by_index(times, X, "times"), split_times(X)[1], split_index(X)[1], row_index(X)
            names = next(each for each in given if each is not None)
        self._times = getattr(names, "iloc", names)

    def next_tasks(self, results: list[Record]) -> list[Record]:
        return []

    def run_task(self, task: Record) -> Record:
        raise InputError("the search for changes has no tasks")

    def fraction_done(self, results: list[Record]) -> float:
        return 0.0

    def finish(self, results: list[Record]) -> ChangeFinder:
        study, finder = self._study, self._estimator
        assert study.table is not None and study.preparation is not None
        finder.cautions_, record = list(data_notes(study)), study.preparation.record
        for caution in finder.cautions_:
            warn(caution, DataWarning)
        self.report("searching", 0.1)
        values = study.table.values / study.data.scale
        volatility, wandering = (
            study.preparation.volatility,
            [
                record[node]["persistence"] > _WANDERING and not record[node]["logged"]
                for node in study.nodes
            ],
        )
        given = values if volatility is None else values * volatility[:, None]
        given = in_proportion(given, study.preparation.transformed, np.array(wandering))
        with thread_team():
            cuts = find_cuts(Measures(values, given), study.settings.fdr)
        params = {name: getattr(finder, name) for name in ("fdr", "transform", "missing_codes")}
        params = {name: value for name, value in params.items() if value not in (None, "auto")}
        facts: Record = {"model": "changes", "params": params, "searched": [], "nodes": study.nodes}
        facts |= {"converged": True, "objective": 0.0, "warnings": finder.cautions_, "notes": []}
        facts["preparation"] = record.to_dict()
        finder.changes_ = Changes(facts, values, cuts, self._rows, self._times)
        self.report("done", 1.0)
        return finder
