"""A result in a screenful of text."""

from operator import itemgetter
from typing import Any

import numpy as np

from driftgraph.evidence.differences import p_text
from driftgraph.result import resampled
from driftgraph.result.result import Floats, Result
from driftgraph_app.fitting.request import FitRequest

_MOST_ROWS = 40
_MOST_CHANGES, _MOST_MOVES = 3, 5
_BAR_WIDTH = 20
_LEAST_FULL_BAR = 0.4  # So that the largest of small changes still looks small.
_LONGEST_NAME = 40


def describe(result: Result, request: FitRequest) -> str:
    sections = [
        [*filter(None, [result.facts.get("finding")])],
        _supported_changes(result),
        _heading(result, request),
        _graph_table(result),
        _strongest_edges(result),
        _lagged_edges(result),
        _subjects(result),
        _candidates(result),
        _asked_for(result),
        _stability(result),
        _largest_changes(result) if result.traits.graph_per == "row" else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _heading(result: Result, request: FitRequest) -> list[str]:
    facts, graphs = result.facts, len(result.labels)
    outcome = "converged" if facts["converged"] else "did NOT converge"
    lines = [
        f"{result.traits.estimator}: {graphs:,} graph{'s' * (graphs != 1)} of "
        f"{len(result.nodes)} variables from {len(request.values):,} rows, {outcome}"
    ]
    if request.grouping:
        lines.append(f"One graph per {request.grouping}")
    if result.preparation:
        lines.append(f"Prepared: {result.preparation}")
    for title, chosen in (("Penalties chosen", True), ("Fixed", False)):
        pairs = [
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in facts["params"].items()
            if (name in facts["searched"]) == chosen
            and name != "prepare"
            and not isinstance(value, list)
        ]
        if pairs:
            lines.append(f"{title}: {', '.join(pairs)}")
    if "criteria" in facts and not facts["searched"]:
        lines.append("AIC {aic:,.1f}, BIC {bic:,.1f}".format(**facts["criteria"]))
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
    if result.traits.graph_per != "group":
        moves = np.linalg.norm(np.diff(result.arrays["edges"][shown], axis=0), axis=1)
        bars = np.rint(_BAR_WIDTH * moves / max(moves.max(), _LEAST_FULL_BAR)).astype(int)
        columns["change"] = ["", *(f"{m:.3f} {'#' * n}" for m, n in zip(moves, bars, strict=True))]
    return lines + _aligned(columns)


def _strongest_edges(result: Result) -> list[str]:
    edges, tested = result.arrays["edges"], "evidence" in result.arrays
    mean, several = edges.mean(axis=0), len(edges) > 1
    if not (strongest := _largest(mean, 5 if several else 10)):
        advice = " A smaller alpha (--param alpha=...) keeps weaker ones."
        return ["There are no edges." + advice * (not tested)]
    lines = [f"Strongest edges ({'mean ' * several}{result.traits.weight}):"]
    for e in strongest:
        lines.append(f"  {mean[e]:+.2f}  {_edge_name(result, e)}")
        if tested:
            holding = np.flatnonzero(edges[:, e])
            graph, (i, j) = result.graph_at(holding[-1]), (ends[e] for ends in result.pairs)
            assert graph.p_values is not None
            low, high = (end[i, j] for end in graph.intervals)
            where = f"in {len(holding):,} of {len(edges):,} graphs; in the last, " * several
            lines[-1] += (
                f"  ({where}95%: {low:+.2f} to {high:+.2f}, {p_text(graph.p_values[i, j])})"
            )
    return lines


def _lagged_edges(result: Result) -> list[str]:
    if "lagged_graph" not in result.facts:
        return []
    lines = _listed(
        "Lagged edges, from one variable's past to another", result.facts["lagged_graph"]
    )
    if len(each := result.facts.get("lagged_graphs", ())) > 1:
        counts = (f"{len(x['edges'])} at lag {lag}" for lag, x in enumerate(each, 1) if x["edges"])
        lines += filter(str.strip, [f"  {', '.join(counts)}"])
    return lines


def _subjects(result: Result) -> list[str]:
    facts, lines = result.facts, []
    if "subjects" in facts:
        own = result.arrays["subject_edges"]
        lines.append(f"Each of {len(own):,} subjects has its own graph. They differ most in:")
        lines += [
            f"  {own[:, e].min():+.2f} to {own[:, e].max():+.2f}  {_edge_name(result, e)}"
            for e in _largest(own.std(axis=0).round(3), _MOST_CHANGES)
        ] or ["  nothing"]
    if "between_graph" in facts:
        lines += _listed("Edges between the subjects' means", facts["between_graph"])
    return lines


def _candidates(result: Result) -> list[str]:
    if not (tried := sorted(result.facts.get("candidates", ()), key=itemgetter("score"))):
        return []
    names = [x for x in (*result.facts["searched"], "score", "aic", "bic") if x in tried[0]]
    shown = [
        each | {x: round(each[x], 3) for x in {"score", "aic", "bic"} & {*names}} for each in tried
    ]
    columns = {name: [each[name] for each in shown[: _MOST_ROWS // 4]] for name in names}
    return [f"Of {len(tried)} penalties, the best first:", *_aligned(columns)]


def _asked_for(result: Result) -> list[str]:
    graph = result.facts.get("graph_at")
    return _listed(f"Edges at {_name(graph['graph']['label'])}", graph) if graph else []


def _listed(title: str, graph: dict[str, Any]) -> list[str]:
    edges = sorted(graph["edges"], key=lambda edge: -abs(edge["weight"]))
    link = "->" if graph.get("directed") else "--"
    return [f"{title}: {len(edges):,}", *_moves(edges, "{weight:+.2f}", link)]


def _stability(result: Result) -> list[str]:
    if "bootstrap" not in result.facts:
        return []
    lines = [result.facts["bootstrap"]["summary"]]
    lines += [result.facts["stability"]["summary"]] if "stability" in result.facts else []
    lines += [f"In {_name(result.labels[-1])}:"] * (len(result.labels) > 1)
    return lines + [
        f"  {inclusion:4.0%}  {_name(a)} -- {_name(b)}  ({w:+.2f}, 95%: {low:+.2f} to {high:+.2f})"
        for a, b, w, low, high, inclusion in resampled.edge_rows(result, -1)[: _MOST_ROWS // 2]
    ]


def change_title(change: dict[str, Any]) -> str:
    if "kind" not in change:
        return f"Change at {_name(change['label'])}"
    return "Change of {kind} at {label}, between {earliest} and {latest}".format(**change)


def _supported_changes(result: Result) -> list[str]:
    lines = []
    for change in sorted(result.clearest_changes(_MOST_ROWS // 4), key=itemgetter("index")):
        colon = ":" * bool(change["edges"])
        lines.append(f"{change_title(change)} ({p_text(change['p_value'])}){colon}")
        lines += _moves(change["edges"], "{before:+.2f} -> {after:+.2f}")
    for each in result.facts.get("covariate_edges", []):
        if each["edges"]:
            lines.append(f"Depends on {_name(each['covariate'])} ({p_text(each['p_value'])}):")
            lines += _moves(each["edges"], "{lowest:+.2f} to {highest:+.2f}")
    return lines


def _moves(edges: list[dict[str, Any]], weights: str, link: str = "--") -> list[str]:
    lines = [
        f"  {weights.format(**edge)}  {_name(edge['source'])} {link} {_name(edge['target'])}"
        + (f"  ({p_text(edge['p_value'])})" if "p_value" in edge else "")
        for edge in edges[:_MOST_MOVES]
    ]
    return lines + [f"  and {len(edges) - _MOST_MOVES:,} more"] * (len(edges) > _MOST_MOVES)


def _largest_changes(result: Result) -> list[str]:
    """For the Ising model, whose kernel spreads a change over its width."""
    edges = result.arrays["edges"]
    if len(edges) < 2 or not edges.any():
        return []
    lag = max(1, min(round(result.facts["params"]["width"]), len(edges) // 4))
    lag = 1 if "evidence" in result.arrays else lag
    distance = np.linalg.norm(edges[lag:] - edges[:-lag], axis=1).round(6)
    peaks: list[int] = []
    for start in _largest(distance, len(distance)):
        if len(peaks) < _MOST_CHANGES and all(abs(start - peak) >= lag for peak in peaks):
            peaks.append(start)
    lines = []
    for start in peaks:
        before, after = edges[start], edges[start + lag]
        gained, lost = np.sum((before == 0) & (after != 0)), np.sum((before != 0) & (after == 0))
        lines.append(
            f"  {_name(result.labels[start])} -> {_name(result.labels[start + lag])}: "
            f"change {distance[start]:.3f}, edges gained {gained}, lost {lost}"
        )
        lines += [
            f"      {before[e]:+.3f} -> {after[e]:+.3f}  {_edge_name(result, e)}"
            for e in _largest(np.round(after - before, 6), 3)
        ]
    if not lines:
        return ["The graph does not change: the same edges and weights serve every row."]
    return ["Where the graph moved most (the moves themselves are not tested):", *lines]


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
