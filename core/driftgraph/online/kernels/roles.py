"""The parts of a stream, and what the loop asks of a preparation, a model and a detector.

A subclass with a `name` registers itself. The name and the stored fields' names are the stored
format: a field may be added, but keeps its size and meaning, and `stored/` translates a new name.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from driftgraph.online.change import AlertStatus
from driftgraph.online.incident import Report
from driftgraph.online.kernels import transform
from driftgraph.online.kernels.codes import Codes
from driftgraph.online.kernels.moments import Moments, Statistics, Workspace
from driftgraph.online.kernels.parts import (
    COUNT,
    FINITE,
    Number,
    Part,
    Row,
    Setting,
    Square,
    Symmetric,
    Upper,
    child,
    compiled,
    link,
)
from driftgraph.online.kernels.shares import Wholes

# Well inside the range in which a float still counts in ones.
MAX_SEEN = 2**52
MAX_WEIGHT = 0.9999
# A prepared stream remembers 5d samples or more, so it changes little while the sweeps go round.
_COLUMNS = 12
KINDS: dict[str, dict[str, type[Part]]] = {
    role: {} for role in ("preparation", "model", "detector", "evidence")
}


class Named(Part):
    role: ClassVar[str]
    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            KINDS[cls.role][cls.name] = cls


class Descent(Part):
    """What the gradient method needs besides. Gradients are those of the half-vectorised matrix."""

    work = link(Workspace)
    previous = Symmetric()  # The working matrix, one sample earlier.
    gradient, direction, matrix_b = Square(), Square(), Square()
    origin, slope = Square(), Square()  # The estimate before this step, and the gradient there.


class Preparation(Named):
    """Turns a sample as it was given into the one that the moments take in."""

    role, name = "preparation", "transform"
    transform = child(transform.Transform)
    values, time = Row(stored=False), Setting()  # The time is NaN if the sample has none.

    # Only the automatic preparation writes the rest. NaN means that there is nothing new.
    gap = Setting()  # Whether a gap in time came before this sample.
    step = Number(within=(0, FINITE[1]))  # The usual time between samples; 0 if it is unknown.
    elapsed = Setting()  # Usual steps since the sample before.
    counter = Row(within=(0, 1))  # 1 for a running total.
    reading = Row(stored=False)  # The value, or a counter's rate.
    error = Row(stored=False)  # The reading less its forecast.
    scale = Row()  # A robust standard deviation of the recent errors.
    score = Row(stored=False)  # The error's rank among them, as a normal score.
    cycling = Setting()  # Whether the series have a cycle.
    carry = Row(within=(0, 1))  # The share of a shock that lasts to the next sample.
    fresh = Row(stored=False)  # 1 if the earlier scores were of a worse preparation.
    refitted = Row(stored=False)  # 1 if its forecast has other terms from now on.

    @compiled
    def prepare(self, stream: Stream) -> float:
        """Write `stream.moments.sample` from `values`, and count what is not missing."""
        return transform.apply(self.transform, self.values, stream.moments.sample)


class Model(Named):
    """An objective, and the matrix that tracks its minimiser. Inactive variables get no edges."""

    role = "model"
    estimate = Symmetric(within=FINITE)
    companion = Symmetric()  # The model's own, for its sweep. `settle` rebuilds it.
    start = Square()  # The estimate before this sample.
    settled = Number(within=(0, MAX_SEEN))  # Samples until `settle` is due; 0 forces it.
    step = Number(1.0, (-1e101, 1e101))  # Where backtracking starts.
    unstable = Number(within=(-1e101, 1e101))  # Steps of a fixed size that were too long.
    predict_steps, correct_steps, by_gradient, step_size = (Setting() for _ in range(4))
    alpha, nonnegative = Setting(), Setting()
    regresses = Setting()  # Whether a variable's edges are what is needed to predict it.
    # A sweep that costs d² a column takes only so many, going round from `column`.
    columns, column = Setting(), Number(within=(0, MAX_SEEN))

    hollow: ClassVar[bool] = True

    def __init__(self, d: int) -> None:
        super().__init__(d)
        if not self.hollow:
            self.estimate = np.eye(d)

    def configure(self, params: dict[str, Any]) -> None:
        self.predict_steps, self.correct_steps = params["predict_steps"], params["correct_steps"]
        self.by_gradient, self.step_size = params["method"] == "gradient", params["step_size"] or 0
        self.alpha, self.nonnegative = params.get("alpha", 0), params.get("nonnegative", False)
        self.regresses = "alpha" in params
        self.columns = min(self.d, _COLUMNS if params.get("prepare") else self.d)
        self.column = self.column if self.columns < self.d else 0

    def is_sound(self, seen: float) -> bool:
        return super().is_sound(seen) and not (self.hollow and self.estimate.diagonal().any())

    @compiled
    def settle(self, moments: Statistics, work: Workspace) -> float:
        """Bring the estimate, which may have empty rows, into the domain; redo the companion."""
        return 0.0

    @compiled
    def needs_settling(self, work: Workspace) -> float:
        """0 if a dear `settle` would only confirm the companion."""
        return 1.0

    @compiled
    def sweep(self, moments: Statistics, work: Workspace) -> float:
        """Take one coordinate sweep on the objective at `moments.working`."""
        return 0.0

    @compiled
    def surprise(self, moments: Statistics, work: Workspace) -> float:
        """How badly `start` explains `moments.centred`."""
        return 0.0

    @compiled
    def differentiate(self, moments: Statistics, descent: Descent) -> float:
        """Write the smooth part's gradient at the estimate. 0 outside the domain, else 1."""
        return 0.0

    @compiled
    def curve(self, moments: Statistics, descent: Descent) -> float:
        """Write the Hessian at `start`, times the direction, as the gradient."""
        return 0.0

    @compiled
    def project(self, moments: Statistics, descent: Descent) -> float:
        """Bring the estimate back into the domain after a fixed step. 1 if it had diverged."""
        return self.settle(moments, descent.work)


class Detector(Named):
    """Watches the samples, and raises alerts."""

    role = "detector"

    @compiled
    def watch(self, stream: Stream) -> float:
        """Take in the sample, before the moments do. Not 0 if there is something to report."""
        return 0.0

    def report(self, stream: Stream, nodes: list[str]) -> Report:
        """The alerts that the last sample raised, and the incidents that it closed."""
        raise NotImplementedError

    def open_incidents(self) -> set[int]:
        """The numbers of those that it may still close. None while alerts are turned off."""
        raise NotImplementedError

    def status(self, stream: Stream, nodes: list[str]) -> AlertStatus:
        raise NotImplementedError


class Evidence(Named):
    """The correlations of a prepared stream's scores, and the edges that they support."""

    role = "evidence"
    correlations = child(Statistics)
    # For the edges that passed: the unshrunken weights, and the independent rows behind them.
    weights, worths = Upper(within=(-MAX_WEIGHT, MAX_WEIGHT)), Upper(within=(0, MAX_SEEN))
    edges = Number(within=(0, MAX_SEEN))

    @compiled
    def take(self, stream: Stream) -> float:
        """Take the preparation's scores, and write `correlations.centred`."""
        return 0.0

    @compiled
    def learn(self, stream: Stream) -> float:
        """Take the scores into the correlations, and derive."""
        return 0.0

    @compiled
    def derive(self) -> float:
        """Write the rest of `correlations`."""
        return 0.0

    @compiled
    def test(self, stream: Stream) -> float:
        """Write `weights`, `worths` and `edges`."""
        return 0.0

    def forget(self, pairs: Sequence[tuple[int, int]], nodes: Sequence[int]) -> None:
        raise NotImplementedError


class Stream(Part):
    seen = Number(within=COUNT)
    # Its mode's value, the samples of other modes, and how many of those came since its last.
    mode, elsewhere, skipped = Number(np.nan, FINITE), Number(within=COUNT), Number(within=COUNT)
    codes, shares = link(Codes), link(Wholes)
    preparation = link(Preparation)
    moments = link(Moments)
    prepared = Setting()  # Whether the model tracks `evidence`, which is not there otherwise.
    evidence = link(Evidence)
    tracked = link(Statistics)  # The evidence's correlations, or else the moments.
    model = link(Model)
    detector = link(Detector)
    work = link(Workspace)
    descent = link(Descent)  # Only there for the gradient method.

    def forget(self, pairs: Sequence[tuple[int, int]] = (), nodes: Sequence[int] = ()) -> None:
        """For a detector's `report`, once it has confirmed that edges changed.

        The `pairs` lose their edges, and are learned afresh. The other pairs of their ends, and of
        `nodes`, go on as if they had seen only a few samples. An unprepared stream forgets nothing.
        """
        if self.prepared:
            self.evidence.forget(pairs, nodes)
