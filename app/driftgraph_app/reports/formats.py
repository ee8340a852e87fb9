"""A result as JSON, CSV, GraphML, npz or an HTML report, whole or in part."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import orjson

from driftgraph import Graph, InputError
from driftgraph.evidence.pairs import square
from driftgraph.graph import EVIDENCE
from driftgraph.result import Result, resampled
from driftgraph_app.reports import exports, nodes
from driftgraph_app.reports.selection import Selection

Format = Literal["json", "csv", "graphml", "merged.graphml", "npz", "html", "svg", "pdf"]

MEDIA_TYPES: dict[str, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "graphml": "application/graphml+xml",
    "merged.graphml": "application/graphml+xml",
    "npz": "application/octet-stream",
    "html": "text/html",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
}
# Beyond this, only npz has the forecast.
MAX_FORECAST_NODES = 200
_ALWAYS = ("model", "nodes", "params", "converged", "objective", "warnings", "notes")
_IF_TESTED = ("finding", "preparation", "bootstrap", "stability", "provenance")
_FOUND = ["covariates", "change_points", "shifts", "covariate_edges", "lagged_graph"]
_FOUND += ["lagged_graphs", "subjects", "between_graph", "graph_at", "criteria", "candidates"]
_PLAIN_ARRAYS = ("rank", "hamming", "weights", "singular_values", "time_courses", "clusters")


def render(result: Result, kind: str, selection: Selection | None = None) -> Iterator[bytes]:
    """The file's content, in pieces."""
    selection = selection or Selection()
    labels = [result.labels[t] for t in selection.indices(result)]
    instead = _instead(result, selection) if kind.endswith(("csv", "graphml")) else None
    if instead and kind == "csv":
        yield exports.graphs_to_csv(*instead, evidence=selection.evidence)
    elif instead and kind == "merged.graphml" and selection.graphs == "subjects":
        yield exports.graphs_to_merged_graphml(*instead)
    elif instead:
        yield exports.graphs_to_graphml(*instead)
    elif kind == "json":
        # A graph at a time: as Python objects, all of them together can take gigabytes.
        yield orjson.dumps(_without_graphs(result, selection))[:-1] + b',"graphs":['
        edges = result.arrays["edges"][list(selection.indices(result))]
        for position, graph in enumerate(nodes.described(_graphs(result, selection), edges)):
            yield b"," * bool(position) + orjson.dumps(graph)
        if "bootstrap" in result.arrays and selection.extras:
            yield b'],"resampled":['
            for position, t in enumerate(selection.indices(result)):
                yield b"," * bool(position) + orjson.dumps(resampled.records(result, t))
        yield b"]}"
    elif kind == "csv" and "bootstrap" in result.arrays:
        named = zip(selection.indices(result), map(exports.label_text, labels), strict=True)
        rows = ((name, *row) for t, name in named for row in resampled.edge_rows(result, t))
        yield exports.rows_to_csv(["label", *resampled.EDGE_COLUMNS], rows)
    elif kind == "csv":
        yield exports.graphs_to_csv(_graphs(result, selection), labels, selection.evidence)
    elif kind == "graphml":
        yield exports.graphs_to_graphml(_graphs(result, selection), labels)
    elif kind == "merged.graphml":
        yield exports.graphs_to_merged_graphml(_graphs(result, selection), labels)
    elif kind == "npz":
        yield exports.to_npz(_arrays(result, selection, labels))
    elif kind in ("svg", "pdf"):
        from driftgraph.plot import files
        from driftgraph.result.figures import Figures

        if not labels:
            raise InputError(f"start and stop select none of the {len(result.labels):,} graphs")
        figures = Figures(result, selection.indices(result), selection.thin)
        still = "grid" if len(labels) > 1 else "network"
        yield files.render(figures.plot(selection.figure or still, None, None), kind)
    else:
        from driftgraph_app.reports.html import result_report

        yield result_report(result, selection).encode()


def _instead(result: Result, selection: Selection) -> tuple[Sequence[Graph], Any] | None:
    """The graphs that a file of edges has in place of the usual ones, and their labels."""
    if selection.graphs == "subjects":
        return result.subject_graphs, result.facts["subjects"]
    if selection.graphs == "lags":
        return (graphs := result.lagged_graphs), [graph.meta["lag"] for graph in graphs]
    if selection.graphs or selection.lagged:
        return [result.between_graph if selection.graphs else result.lagged_graph], None
    return (
        ([Graph.from_node_link(asked)], None) if (asked := result.facts.get("graph_at")) else None
    )


def _graphs(result: Result, selection: Selection) -> Iterator[Graph]:
    for t in selection.indices(result):
        yield result.graph_at(t, selection.thin(result.arrays["edges"][t]), label=result.labels[t])


def _without_graphs(result: Result, selection: Selection) -> dict[str, Any]:
    indices, arrays = selection.indices(result), result.arrays
    found = {name: result.facts[name] for name in _ALWAYS}
    found |= {"labels": [result.labels[t] for t in indices], "indices": list(indices)}
    found |= {name: result.facts[name] for name in _IF_TESTED if name in result.facts}
    if not selection.extras:
        return found
    found["timeline"] = {
        "labels": result.labels,
        "edges": result.edge_counts.tolist(),
        "change": result.change.tolist(),
    }
    found["deviation"] = {name: values.tolist() for name, values in result.deviation.items()}
    found |= {name: arrays[name].tolist() for name in _PLAIN_ARRAYS if name in arrays}
    found |= {name: result.facts[name] for name in _FOUND if name in result.facts}
    found["communities"] = result.communities
    if "forecast_covariance" in arrays and len(result.nodes) <= MAX_FORECAST_NODES:
        found["forecast_covariance"] = arrays["forecast_covariance"].tolist()
    if "loadings" in arrays:
        padded = zip(arrays["loadings"], arrays["rank"], strict=True)
        found["loadings"] = [loadings[:, :rank].tolist() for loadings, rank in padded]
    if "subject_edges" in arrays:
        found["subject_graphs"] = [graph.to_node_link() for graph in result.subject_graphs]
    if "core" in arrays:
        found["core_graph"] = result.graph_of(selection.thin(arrays["core"])).to_node_link()
    if "patterns" in arrays:
        patterns = (result.graph_of(selection.thin(pattern)) for pattern in arrays["patterns"])
        found["patterns"] = [pattern.to_node_link() for pattern in patterns]
    return found


def _arrays(result: Result, selection: Selection, labels: list[Any]) -> dict[str, Any]:
    indices, d = list(selection.indices(result)), len(result.nodes)
    found = dict(result.arrays)
    for name in ("precision", "latent", "fields", "counts"):
        if name in found:
            found[name] = found[name][indices]
    if "bootstrap" in found:
        found["strength"] = found["strength"][:, indices]
        found["bootstrap"] = square(found["bootstrap"][:, indices].reshape(4 * len(indices), -1), d)
        found["bootstrap"] = found["bootstrap"].reshape(4, -1, d, d)
    if "lagged_graph" in result.facts:
        found["lagged_graph"] = result.lagged_graph.adjacency
    if "lagged_graphs" in result.facts:
        found["lagged_graphs"] = np.array([graph.adjacency for graph in result.lagged_graphs])
    if "between_graph" in result.facts:
        found["between_graph"] = result.between_graph.adjacency
    if "subjects" in result.facts:
        found["subjects"] = result.facts["subjects"]
        found["subject_graphs"] = square(found.pop("subject_edges"), d)
    del found["edges"]
    found.pop("own", None)
    found["adjacency"] = np.empty((len(indices), d, d))
    if found.pop("evidence", None) is not None:
        found |= {name: np.empty((len(indices), d, d)) for name in EVIDENCE}
    for position, graph in enumerate(_graphs(result, selection)):
        found["adjacency"][position] = graph.adjacency
        if graph.p_values is not None:
            for name, matrix in zip(EVIDENCE, (graph.p_values, *graph.intervals), strict=True):
                found[name][position] = matrix
    if "core" in found:
        found["core_graph"] = result.graph_of(found.pop("core")).adjacency
    if "patterns" in found:
        matrices = [result.graph_of(pattern).adjacency for pattern in found["patterns"]]
        found["patterns"] = np.reshape(matrices, (-1, d, d))
    return found | {"nodes": result.nodes, "labels": labels, "indices": indices}
