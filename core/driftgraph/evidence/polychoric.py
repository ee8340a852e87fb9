"""The correlations of the Gaussian variables that ordered answers are taken to be cut from.

`answers` is (n, d): each ordinal variable's values as they were given, and NaN for the others.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, factorial, ndtr, ndtri, owens_t

from driftgraph.data.labels import Indices
from driftgraph.evidence.pairs import regressions
from driftgraph.numerics import Array

_TERMS = 24
_LARGEST = 0.995
_ROUNDS, _SETTLED = 25, 1e-4
_BATCH_CELLS = 2**20
# Cutting hides dependence, but no direction keeps less than a share of the least variance seen:
# the first with many rows, and the second with few, whose noise a test would take for edges.
_LEAST_SHARES = 0.05, 1.0


class _Scale(NamedTuple):
    """One variable. Its scores' correlation with another's is Σ terms[k] other[k] ρ^(k + 1)."""

    terms: Array
    cuts: Array = np.empty(0)
    codes: Indices = np.empty(0, np.intp)  # if the rows show them: each answer from 1, or 0


def _scale(answers: Array, values: Array | None = None, weights: Array | None = None) -> _Scale:
    seen, order = ~np.isnan(answers if values is None else answers + values), np.arange(_TERMS)
    _, codes, counts = np.unique(answers[seen], return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return _Scale(1.0 * (order == 0))
    shares, shown = np.bincount(codes, None if weights is None else weights[seen]), codes[:0]
    shares = (shares / shares.sum()).clip(1e-12) * (1 - 1e-10)
    scores, cuts = ndtri(shares.cumsum() - shares / 2), ndtri(shares.cumsum()[:-1])
    if values is not None:
        means = np.bincount(codes, values[seen]) / counts
        if np.ptp(values[seen] - means[codes]) < 1e-6 * np.ptp(means):
            scores, shown = means, np.zeros(len(answers), np.intp)
            shown[seen] = codes + 1
    steps = np.diff(scores) / math.sqrt(shares @ (scores - shares @ scores) ** 2)
    density = np.exp(-(cuts**2) / 2) / math.sqrt(2 * math.pi)
    terms = eval_hermitenorm(order[:, None], cuts) @ (steps * density)
    return _Scale(terms / np.sqrt(factorial(order + 1)), cuts, shown)


def latent_correlations(
    correlation: Array,
    values: Array,
    answers: Array,
    weights: Array | None = None,
    tested: bool = True,
) -> Array:
    """From the `correlation` of the rows' `values`, which may have gaps.

    Two ordinal variables get their polychoric correlation (Olsson 1979). Where one is continuous,
    or the values are what a subject's mean or a forecast leaves of the answers, the pair gets the
    correlation that would be weakened to the one seen, by Mehler's expansion.
    """
    scales = [_scale(*columns, weights) for columns in zip(answers.T, values.T, strict=True)]
    if not (cut := np.array([len(scale.cuts) > 0 for scale in scales])).any():
        return correlation
    i, j = np.nonzero(np.triu(cut | cut[:, None], 1))
    terms = np.array([scale.terms for scale in scales])
    series = np.pad((terms[i] * terms[j]).T, ((1, 0), (0, 0)))
    found = np.zeros(len(i))
    for step in _LARGEST / 2.0 ** np.arange(1, 21):
        below = np.polynomial.polynomial.polyval(found, series, tensor=False) < correlation[i, j]
        found += np.where(below, step, -step)
    shown = np.array([len(scale.codes) > 0 for scale in scales])
    both, size = np.flatnonzero(shown[i] & shown[j]), max(len(scale.cuts) for scale in scales) + 1
    for pairs in np.array_split(both, 1 + len(both) * size**2 // _BATCH_CELLS) if len(both) else ():
        found[pairs] = _most_likely(scales, i[pairs], j[pairs], size, found[pairs], weights)
    latent = correlation.copy()
    latent[i, j] = latent[j, i] = found
    # Pairs are estimated one by one, so together they need not be a correlation matrix.
    sizes, axes = np.linalg.eigh(latent)
    share = np.clip(tested * 1.5 * math.sqrt(len(latent) / worth_of(answers)), *_LEAST_SHARES)
    if sizes[0] >= (least := share * max(np.linalg.eigvalsh(correlation)[0], 1e-9)):
        return latent
    factor = axes * np.sqrt(sizes.clip(least))
    factor /= np.linalg.norm(factor, axis=1)[:, None]
    return factor @ factor.T


def _most_likely(
    scales: list[_Scale], i: Indices, j: Indices, size: int, rho: Array, weights: Array | None
) -> Array:
    """Fisher's scoring. An empty cell could mean ±1, so by its share of the information it gets
    half a count, and brings a prior of 1 - ρ²."""
    counts = np.empty((len(i), size, size))
    for table, a, b in zip(counts, i.tolist(), j.tolist(), strict=True):
        cells = scales[a].codes * (size + 1) + scales[b].codes
        table[:] = np.bincount(cells, weights, (size + 1) ** 2).reshape(size + 1, -1)[1:, 1:]
    edges, rho, moving = _edges(scales), rho.clip(-0.9, 0.9), np.arange(len(i))
    for _ in range(_ROUNDS):
        slopes, scores = _cells(edges[i[moving]], edges[j[moving]], r := rho[moving])
        information = (slopes * scores).sum(axis=(1, 2), keepdims=True).clip(1e-300)
        empty = slopes * scores / information * (counts[moving] == 0)
        own, prior = counts[moving] + empty / 2, 2 * empty.sum(axis=(1, 2)) / (1 - r**2)
        pull = (own * scores).sum(axis=(1, 2)) - prior * r
        expected = own.sum(axis=(1, 2)) * information.ravel()
        # A stray answer in an unlikely cell makes the likelihood far steeper than expected.
        curve = np.maximum(expected, (own * scores**2).sum(axis=(1, 2))) + 2 / (1 - r**2)
        step = np.clip(pull / curve, -(1 + r) / 2, (1 - r) / 2)
        rho[moving] = np.clip(r + step, -_LARGEST, _LARGEST)
        if not len(moving := moving[abs(rho[moving] - r) > _SETTLED]):
            break
    return rho


def _edges(scales: list[_Scale]) -> Array:
    """Each variable's cuts between two far ends, all of one length."""
    size = max(len(scale.cuts) for scale in scales) + 1
    edges = np.array([np.r_[-9, s.cuts, np.full(size - len(s.cuts), 9)] for s in scales])
    return np.where(edges == 0, 1e-9, edges)  # Owen's formula divides by them.


def _cells(first: Array, second: Array, rho: Array) -> tuple[Array, Array]:
    """For pairs of `_edges`, the slopes in ρ of each cell's chance and of its logarithm.

    The chances come from Owen's (1956) formula, and their slope is the density at the corners.
    """
    h, k, rho = first[:, :, None], second[:, None], rho[:, None, None]
    root = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    density = np.exp((2 * rho * h * k - h**2 - k**2) / (2 * root**2)) / (2 * math.pi * root)
    below = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges
    chances, slopes = (np.diff(np.diff(x, axis=1)) for x in (below, density))
    return slopes, slopes / chances.clip(1e-13)


def worth_of(answers: Array) -> float:
    """The continuous rows that these are worth, for a usual pair of unrelated variables."""
    return float(len(answers) * np.mean([_scale(x).terms[0] ** 2 for x in answers.T]) ** 2)


def coarseness(latent: Array, answers: Array) -> Array:
    """(d, d): how many rows of answers it takes to be worth one row of what they were cut from.

    What an answer hides is noise in its own variable's residual, and in its neighbours'.
    """
    scales = list(map(_scale, answers.T))
    terms, d = np.array([scale.terms for scale in scales]), len(latent)
    seen = np.mean(~np.isnan(answers), axis=0)
    seen[seen == 0] = 1
    ratios, rows = terms / terms[:, :1], worth_of(answers)
    # Chance makes an estimate from few rows look more collinear than it is.
    latent = (rows * latent + d * np.eye(d)) / (rows + d)
    noise = np.sum([np.outer(x, x) * latent**k for k, x in enumerate(ratios.T[1:], 2)], axis=0)
    np.fill_diagonal(noise, own := 1 / (terms[:, 0] ** 2 * seen) - 1)
    weights = regressions(latent, latent * (latent**2 * rows > 2 * math.log(d) + 2), rows)
    hidden, left = (np.einsum("ij,ij->i", weights @ x, weights) for x in (noise, latent))
    share = hidden / left.clip(1e-9)
    factors = (1 + np.maximum(share, own)) * seen  # Callers count a pair's own gaps.
    found, edges = np.outer(factors, factors), _edges(scales)
    # That is a linear account. For a pair on its own the likelihood gives the true one, by which
    # rare answers that go together say far more than those that exclude each other.
    hides, cut = 1 / terms[:, 0] ** 2 - 1, np.flatnonzero([len(scale.cuts) for scale in scales])
    for k, i in enumerate(cut[:-1], 1):
        rho = latent[i, (j := cut[k:])]
        slopes, scores = _cells(edges[[i]], edges[j], rho)
        base = 1 - rho**2 - 2 * rho * noise[i, j]
        linear = (base + hides[i] + rho**2 * hides[j]) * (base + hides[j] + rho**2 * hides[i])
        ratio = 1 / (linear * (slopes * scores).sum(axis=(1, 2))).clip(1e-9)
        # A correlation that runs through others keeps their noise, and gains about half of that.
        direct = np.sqrt(abs(weights[i, j] * weights[j, i]) / (rho**2).clip(1e-9)).clip(max=1)
        found[i, j] = found[j, i] = found[i, j] * np.maximum(ratio, ratio ** ((1 + direct) / 2))
    return found.clip(np.outer(seen, seen))
