"""Choosing alpha, tau and the width by held-out pseudolikelihood, in rounds of independent tasks.

A task fixes the width and the mix of the two penalties, and lowers their common level, with warm
starts, until the held-out score falls. The rounds try widths, then mixes, then nearby widths,
the costliest task first. A fit whose edges will be tested needs only rough penalties, and
searches less.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.errors import InputError
from driftgraph.ising.kernels import Kernel
from driftgraph.ising.loss import sample_losses
from driftgraph.ising.penalised_loss import PenalisedLoss
from driftgraph.ising.series import Series
from driftgraph.ising.solver import Iterate
from driftgraph.ising.support.persistence import centred, inflation
from driftgraph.search import Record, Rounds

_FOLDS = 5
_MIN_SAMPLES = 2 * _FOLDS
_MIN_WIDTH = 2.0
# The widest kernel tried keeps a gradient of the exact fit under this many activations.
_MAX_ACTIVATIONS = 1e8
# Shares of the level that go to alpha and to tau.
_EVEN_MIX = (1.0, 1.0)
_NO_TAU = (1.0, 0.0)
_OTHER_MIXES = ((0.3, 1.0), (0.05, 1.0), (1.0, 0.3), _NO_TAU)
_TESTED_MIXES = ((0.3, 1.0), _NO_TAU)
_FIRST_LEVEL = 1.6
_LEAST_TESTED_LEVEL = 0.1
_MAX_LEVELS = 12
# What the best of many candidates gains on pure noise, in total held-out log-pseudolikelihood.
_LUCK = 6.0
_ROUGH_TOL = 1e-2
_ROUGH_MAX_ITER = 200


@dataclass(frozen=True)
class Hyperparameters:
    """The estimator's parameters once checked, with None for "auto"."""

    alpha: float | None
    tau: float | None
    width: float | None
    kernel: str
    tol: float
    max_iter: int
    prepare: bool
    fdr: float
    independent: bool = False


class Search:
    def __init__(self, series: Series, settings: Hyperparameters) -> None:
        self._series, self._settings = series, settings
        n, d = series.spins.shape
        self._moments = len(np.unique(series.times))
        self._parameters = d * (d + 1) // 2
        self._observed = np.flatnonzero(series.spins.any(axis=1))
        affordable = _MAX_ACTIVATIONS * self._moments / (2 * n * n * d)
        self.widest = settings.width or max(_MIN_WIDTH, min(self._moments, affordable))
        self._run, self._narrowest = 1, _MIN_WIDTH
        if settings.prepare:
            # A row that repeats its neighbours is too easy to predict: hold out runs of rows.
            repeats = np.quantile(
                inflation(centred(series.spins), settings.independent).diagonal(), 0.75
            )
            self._run = max(1, round(min(2 * (repeats - 1), len(self._observed) / 40)))
            self._narrowest = 4.0 * max(self._run * self._moments / n, 1)

        self._tunes_level = settings.alpha is None or settings.tau is None
        self._rounds: list[Callable[[list[Record]], list[Record]]] = []
        if settings.width is None:
            self._rounds.append(self._spread_widths)
        if self._tunes_level:
            self._rounds.append(self._mixes)
        if self._rounds:
            self._rounds.append(self._refinements)
            if len(self._observed) < _MIN_SAMPLES:
                raise InputError(
                    f"'auto' holds samples out, so it needs at least {_MIN_SAMPLES}, not "
                    f"{len(self._observed)}; give alpha, tau and width"
                )

    def rounds(self) -> Rounds:
        results: list[Record] = []
        for number, propose in enumerate(self._rounds):
            results += yield [task | {"round": number} for task in propose(results)]

    def fraction_done(self, results: list[Record]) -> float:
        current = max(result["round"] for result in results)
        earlier = [result for result in results if result["round"] < current]
        share = (len(results) - len(earlier)) / len(self._rounds[current](earlier))
        return (current + share) / len(self._rounds)

    def chosen(self, results: list[Record]) -> dict[str, float]:
        best = self._winner(results) if self._rounds else vars(self._settings)
        return {name: best[name] for name in ("alpha", "tau", "width")}

    def _winner(self, results: list[Record]) -> dict[str, Any]:
        """The best candidate, unless only luck puts it ahead of one with no edges."""
        bonus = _LUCK / len(self._observed)
        return max(candidates(results), key=lambda point: point["score"] + bonus * point["empty"])

    def _spread_widths(self, results: list[Record]) -> list[Record]:
        widths = {self._valid_width(self.widest / 1.5 / 2.2**k) for k in range(5)}
        return [_task(width, _EVEN_MIX, _FIRST_LEVEL, 2) for width in sorted(widths)]

    def _mixes(self, results: list[Record]) -> list[Record]:
        if self._settings.tau is not None:
            mixes = [_EVEN_MIX]
        elif self._settings.alpha is not None:
            mixes = [_EVEN_MIX, _NO_TAU]
        else:
            others = _TESTED_MIXES if self._settings.prepare else _OTHER_MIXES
            mixes = [*others] if results else [_EVEN_MIX, *others]
        width = _best(results)["width"] if results else self.widest
        # One penalty alone has to be stronger than each of two.
        level = 4 * _best(results)["level"] if results else _FIRST_LEVEL
        return [_task(width, mix, level, 2) for mix in mixes]

    def _refinements(self, results: list[Record]) -> list[Record]:
        best = _best(results)
        widths = {best["width"]}
        if self._settings.width is None:
            narrowest = best["width"] == min(result["width"] for result in results)
            factors = [1 / 8, 1 / 4, 1 / 2, 1.5] if narrowest else [1 / 1.6, 1 / 1.25, 1.25, 1.6]
            if self._settings.prepare and not narrowest:
                factors = factors[::3]
            widths |= {self._valid_width(best["width"] * factor) for factor in factors}
        return [_task(width, best["mix"], 2 * best["level"], 2**0.5) for width in sorted(widths)]

    def _valid_width(self, width: float) -> float:
        return float(round(min(max(width, self._narrowest), self.widest)))

    def run_task(self, task: Record) -> Record:
        kernel = Kernel(self._settings.kernel, task["width"])
        folds = [_Fold(self._series, rows, kernel) for rows in self._held_out_rows()]
        held_out = sum(len(fold.rows) for fold in folds)
        path: list[dict[str, float]] = []
        for k in range(_MAX_LEVELS):
            level = task["level"] / task["ratio"] ** k
            alpha, tau = self._penalties(task["width"], task["mix"], level)
            if path and (alpha, tau) == (path[-1]["alpha"], path[-1]["tau"]):
                break
            score = -sum(fold.held_out_loss(alpha, tau) for fold in folds) / held_out
            empty = all(fold.empty for fold in folds)
            path.append(
                {"alpha": alpha, "tau": tau, "level": level, "score": score, "empty": empty}
            )
            # Strong penalties all give the same empty graph, so a level score is no reason to stop.
            if k and score < path[-2]["score"] - 1e-3 * abs(score):
                break
            if self._settings.prepare and level <= _LEAST_TESTED_LEVEL:
                break
        return task | {"path": path}

    def _penalties(self, width: float, mix: list[float], level: float) -> tuple[float, float]:
        """At level 1, each penalty alone about cancels the gradient's sampling noise."""
        n = len(self._series.spins)
        noise = math.sqrt(0.6 * n / self._moments / min(max(width, 0.6), self._moments))
        windows = max(1.0, self._moments / max(width, 1.0))
        alpha = level * mix[0] * noise / n
        tau = level * mix[1] * noise * (1 + math.sqrt(self._parameters / windows)) / math.sqrt(n)
        given = self._settings
        return (
            float(f"{alpha:.3g}") if given.alpha is None else given.alpha,
            float(f"{tau:.3g}") if given.tau is None else given.tau,
        )

    def _held_out_rows(self) -> list[NDArray]:
        """One of every five consecutive runs per fold, at random lest the data has a period."""
        count = len(self._observed)
        runs = np.tile(np.arange(_FOLDS), (math.ceil(count / _FOLDS), 1))
        fold_of = np.random.default_rng(0).permuted(runs, axis=1).ravel()
        fold_of = fold_of[np.arange(count) // self._run]
        # A large table gives a steady score from fewer folds.
        folds = min(_FOLDS, math.ceil(4e6 / (count * self._parameters)))
        if self._settings.prepare:
            folds = math.ceil(folds / 2)
        return [self._observed[fold_of == fold] for fold in range(folds)]


class _Fold:
    """A coarse fit with the kernel zeroed at `rows`, warm-started from one call to the next."""

    def __init__(self, series: Series, rows: NDArray, kernel: Kernel) -> None:
        self.rows, self._series = rows, series
        training = series.spins.copy()
        training[rows] = 0
        # The rest weigh more, so that a penalty means what it will on all the samples.
        self._problem = PenalisedLoss.coarse(training, series.times, kernel, _FOLDS / (_FOLDS - 1))
        self._iterate: Iterate | None = None

    def held_out_loss(self, alpha: float, tau: float) -> float:
        self._iterate = self._problem.solve(
            alpha, tau, tol=_ROUGH_TOL, max_iter=_ROUGH_MAX_ITER, start=self._iterate
        ).iterate
        self.empty = not self._iterate.theta[:, self._problem.d :].any()
        spins, times = self._series.spins[self.rows], self._series.times[self.rows]
        return float(sample_losses(self._iterate.theta, self._problem.centres, spins, times).sum())


def candidates(results: list[Record]) -> list[dict[str, Any]]:
    return [
        point | {"width": result["width"], "mix": result["mix"]}
        for result in results
        for point in result["path"]
    ]


def _best(results: list[Record]) -> dict[str, Any]:
    return max(candidates(results), key=lambda point: point["score"])


def _task(width: float, mix: Any, level: float, ratio: float) -> Record:
    return {"width": width, "mix": list(mix), "level": level, "ratio": ratio}
