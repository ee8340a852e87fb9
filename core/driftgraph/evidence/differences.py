"""What every test of a difference between graphs reports: edges, nodes and one p-value."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from driftgraph.evidence.pairs import adjusted
from driftgraph.graph import Edge, Graph
from driftgraph.numerics import Array


def overall_p_value(p_values: Array) -> float:
    """Simes's test of any difference: the least `fdr` at which some pair would be reported."""
    return float(adjusted(p_values).min(initial=1.0))


def most_involved(edges: Iterable[Edge]) -> list[str]:
    """The nodes of edges that differ, by how far their edges moved in all."""
    moved: Counter[str] = Counter()
    for source, target, weight in edges:
        moved.update({source: abs(weight), target: abs(weight)})
    return [node for node, _ in moved.most_common()]


def count_edges(count: int) -> str:
    return f"{count:,} edge{'s' * (count != 1)}"


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def move_text(edge: Edge, before: float, after: float) -> str:
    start, end = (round(weight, 2) + 0.0 for weight in (before, after))
    return f"{edge.source} – {edge.target}, from {start:.2f} to {end:.2f}"


def graph_finding(graph: Graph, fdr: float) -> str:
    """One sentence about a single graph."""
    count, among = len(graph.edges), f"among the {len(graph.nodes):,} variables"
    tested = graph.p_values is not None
    if not count:
        return f"No edge {'is supported' if tested else 'remains at these penalties'} {among}."
    top = max(graph.edges, key=lambda edge: abs(edge.weight))
    lead = f"The penalties leave {count_edges(count)} {among}, untested"
    if tested:
        verb = "is" if count == 1 else "are"
        rate = f"at a false discovery rate of {100 * fdr:g}%"
        lead = f"{count_edges(count)} {among} {verb} supported {rate}"
    joint = ":" if count == 1 else "; the strongest is"
    return f"{lead}{joint} {top.source} – {top.target} ({top.weight:.2f})."
