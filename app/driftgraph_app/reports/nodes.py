"""Each node's community and centralities, for as many graphs as can be afforded."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from driftgraph import Graph
from driftgraph.numerics import networks

# Paths take time in proportion to nodes times edges. This much, in all, takes about two seconds.
MOST_WORK = 2_000_000


def described(graphs: Iterable[Graph], edges: networks.Array) -> Iterator[dict[str, Any]]:
    """The graphs, whose weights are the rows of `edges`, in node-link form."""
    fresh = np.append(True, np.diff(edges, axis=0).any(axis=1))[: len(edges)]
    sizes, columns = np.count_nonzero(edges[fresh], axis=1), dict[str, Any]()
    for graph, differs in zip(graphs, fresh, strict=True):
        if differs:
            d = len(graph.nodes)
            affordable = (sizes + d).sum() * max(d, 50) <= MOST_WORK
            found = graph.centralities() if affordable else networks.strengths(graph.adjacency)
            columns = {name: values.tolist() for name, values in found.items()}
            columns |= {"community": networks.membership(graph.adjacency)} if affordable else {}
        data = graph.to_node_link()
        for k, node in enumerate(data["nodes"]):
            node |= {name: values[k] for name, values in columns.items()}
        yield data
