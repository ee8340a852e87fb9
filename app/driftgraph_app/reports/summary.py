"""A result in a screenful of text."""

from typing import Any

import numpy as np

from driftgraph_app.fitting.models import CLASS_NAMES
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.result import Floats, Result

_MOST_ROWS = 40
_MOST_CHANGES = 3
_BAR_WIDTH = 20
_LEAST_FULL_BAR = 0.4  # So that the largest of small changes still looks small.
_LONGEST_NAME = 40


def describe(result: Result, request: FitRequest) -> str:
    sections = [
        _heading(result, request),
        _graph_table(result),
        _strongest_edges(result),
        _largest_changes(result),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _heading(result: Result, request: FitRequest) -> list[str]:
    facts, graphs = result.facts, len(result.labels)
    outcome = "converged" if facts["converged"] else "did NOT converge"
    lines = [
        f"{CLASS_NAMES[result.model]}: {graphs:,} graph{'s' * (graphs != 1)} of "
        f"{len(result.nodes)} variables from {len(request.values):,} rows, {outcome}"
    ]
    if request.grouping:
        lines.append(f"One graph per {request.grouping}")
    for title, chosen in (("Penalties chosen", True), ("Fixed", False)):
        pairs = [
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in facts["params"].items()
            if (name in facts["searched"]) == chosen and not isinstance(value, list)
        ]
        if pairs:
            lines.append(f"{title}: {', '.join(pairs)}")
    return lines


def _graph_table(result: Result) -> list[str]:
    counts, rank = result.edge_counts, result.arrays.get("rank")
    if len(counts) == 1:
        factors = "" if rank is None else f"; hidden factors: {rank[0]}"
        return [f"Edges: {counts[0]} of {result.arrays['edges'].shape[1]} possible{factors}"]
    shown = np.arange(len(counts))
    span = f" to {counts.max()}, median {np.median(counts):g}" if np.ptp(counts) else ""
    lines = [f"Edges per graph: {counts.min()}{span}"]
    if len(counts) > _MOST_ROWS:
        shown = np.linspace(0, len(counts) - 1, _MOST_ROWS // 2).round().astype(int)
        lines[0] += f" ({len(shown)} of {len(counts):,} graphs are listed)"
    columns: dict[str, list[Any]] = {"graph": [_name(result.labels[t]) for t in shown]}
    if "counts" in result.arrays:
        columns["rows"] = result.arrays["counts"][shown].tolist()
    columns["edges"] = counts[shown].tolist()
    if rank is not None:
        columns["hidden factors"] = rank[shown].tolist()
    if result.model != "cvn":
        moves = np.linalg.norm(np.diff(result.arrays["edges"][shown], axis=0), axis=1)
        bars = np.rint(_BAR_WIDTH * moves / max(moves.max(), _LEAST_FULL_BAR)).astype(int)
        columns["change"] = ["", *(f"{m:.3f} {'#' * n}" for m, n in zip(moves, bars, strict=True))]
    return lines + _aligned(columns)


def _strongest_edges(result: Result) -> list[str]:
    mean = result.arrays["edges"].mean(axis=0)
    strongest = _largest(mean, 5)
    if not strongest:
        return ["There are no edges. A smaller alpha (--param alpha=...) keeps weaker ones."]
    weight = "coupling" if result.model == "ising" else "partial correlation"
    title = f"Strongest edges ({'mean ' * (len(result.labels) > 1)}{weight})"
    return [f"{title}:", *(f"  {mean[e]:+.2f}  {_edge_name(result, e)}" for e in strongest)]


def _largest_changes(result: Result) -> list[str]:
    edges = result.arrays["edges"]
    if len(edges) < 2 or not edges.any():
        return []
    first, second, distance = _compared_pairs(result)
    lines = []
    for k in _largest(np.round(distance, 6), _MOST_CHANGES):
        before, after = edges[first[k]], edges[second[k]]
        gained, lost = np.sum((before == 0) & (after != 0)), np.sum((before != 0) & (after == 0))
        lines.append(
            f"  {_name(result.labels[first[k]])} -> {_name(result.labels[second[k]])}: "
            f"change {distance[k]:.3f}, edges gained {gained}, lost {lost}"
        )
        lines += [
            f"      {before[e]:+.3f} -> {after[e]:+.3f}  {_edge_name(result, e)}"
            for e in _largest(np.round(after - before, 6), 3)
        ]
    if not lines:
        return ["The graph does not change: the same edges and weights serve every group."]
    return ["Where the graph changed most:", *lines]


def _compared_pairs(result: Result) -> tuple[Any, Any, Floats]:
    """Neighbours in time, or for cvn in the meta-graph, and how far apart their graphs are."""
    edges = result.arrays["edges"]
    if result.model == "ising":
        return _distant_pairs(edges, round(result.facts["params"]["width"]))
    if result.model != "cvn" or not result.arrays["weights"].any():
        return range(len(edges) - 1), range(1, len(edges)), result.change
    first, second = np.nonzero(np.triu(result.arrays["weights"], 1))
    distance = [np.linalg.norm(edges[s] - edges[t]) for s, t in zip(first, second, strict=True)]
    return first, second, np.array(distance)


def _distant_pairs(edges: Floats, width: int) -> tuple[Any, Any, Floats]:
    """The kernel spreads a change over its width, so compare graphs that far apart, once each."""
    lag = max(1, min(width, len(edges) // 4))
    distance = np.linalg.norm(edges[lag:] - edges[:-lag], axis=1)
    peaks: list[int] = []
    for start in np.argsort(-distance, kind="stable"):
        if len(peaks) < _MOST_CHANGES and all(abs(start - peak) >= lag for peak in peaks):
            peaks.append(start)
    return peaks, np.add(peaks, lag), distance[peaks]


def _largest(values: Floats, count: int) -> list[int]:
    return [int(i) for i in np.argsort(-np.abs(values), kind="stable")[:count] if values[i]]


def _edge_name(result: Result, edge: int) -> str:
    return " -- ".join(_name(result.nodes[ends[edge]]) for ends in result.pairs)


def _name(label: Any) -> str:
    text = ", ".join(map(str, label)) if isinstance(label, list) else str(label)
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def _aligned(columns: dict[str, list[Any]]) -> list[str]:
    padded = []
    for title, cells in columns.items():
        texts = [title, *map(str, cells)]
        pad = str.ljust if isinstance(cells[0], str) else str.rjust
        padded.append([pad(text, max(map(len, texts))) for text in texts])
    return [f"  {'  '.join(row)}".rstrip() for row in zip(*padded, strict=True)]
