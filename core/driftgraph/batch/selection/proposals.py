"""Where cross-validation looks: a space-filling design, then a Gaussian process's suggestions.

A candidate is a dict, with a level for each range in `box` and a kind for each list in `choices`.
The imports are local because they are slow, and only this search needs them.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from driftgraph.search import Record

Box = dict[str, tuple[float, float]]
Choices = dict[str, tuple[str, ...]]

# Expected improvement is maximised over this many random candidates.
POOL = 8000


def design(box: Box, choices: Choices, count: int, seed: int) -> list[Record]:
    from scipy.stats.qmc import LatinHypercube

    candidates = []
    for row in LatinHypercube(len(box) + len(choices), rng=seed).random(count):
        share = dict(zip([*box, *choices], row.tolist(), strict=True))
        levels = {name: low + (high - low) * share[name] for name, (low, high) in box.items()}
        kinds = {name: kinds[int(share[name] * len(kinds))] for name, kinds in choices.items()}
        candidates.append(_plain(levels | kinds))
    return candidates


def suggest(
    box: Box, choices: Choices, tried: list[Record], scores: list[float], count: int, seed: int
) -> list[Record]:
    """The `count` candidates that, tried side by side, promise most to lower the score."""
    from bayes_opt import TargetSpace
    from bayes_opt.acquisition import ExpectedImprovement

    # A few very bad candidates would otherwise flatten the differences among the good ones.
    excess = np.subtract(scores, min(scores))
    merits = -np.log1p(excess / (np.median(excess) + 1e-12))
    with warnings.catch_warnings():
        # Categories are called experimental, but they are only drawn at random and one-hot coded.
        warnings.filterwarnings("ignore", "Non-float parameters")
        space = TargetSpace(None, {**box, **choices})
    for candidate, merit in zip(tried, merits, strict=True):
        if space.params_to_array(candidate) not in space:
            space.register(candidate, merit)
    process = _process(space.params, space.target)
    acquisition, rng = ExpectedImprovement(xi=0.0), np.random.RandomState([seed, len(tried)])
    picks = []
    for _ in range(count):
        pick = acquisition.suggest(process, space, n_random=POOL, n_smart=0, random_state=rng)
        # As if it had scored as predicted, so that the next pick goes elsewhere.
        space.register(pick, process.predict(pick[None])[0])
        picks.append(_plain(space.array_to_params(pick)))
    return picks


def _process(features: Any, merits: Any) -> Any:
    """A regressor whose length scales are learnt once, from real scores alone."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    shape = Matern(np.full(features.shape[1], 2.0), (0.5, 20.0), nu=2.5)
    process = GaussianProcessRegressor(
        ConstantKernel(1.0, (0.1, 100.0)) * shape, alpha=1e-4, normalize_y=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # A length scale at its bound is fine.
        process.fit(features, merits)
    return process.set_params(kernel=process.kernel_, optimizer=None)


def _plain(candidate: Record) -> Record:
    return {k: v if isinstance(v, str) else round(float(v), 3) for k, v in candidate.items()}
