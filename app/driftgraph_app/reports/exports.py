"""Graphs and arrays as files: CSV, GraphML and npz."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from numpy.typing import ArrayLike

from driftgraph import Graph
from driftgraph.directed import DirectedGraph
from driftgraph.graph import EVIDENCE

_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_GRAPHML_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
)


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula and not _NEGATIVE_NUMBER.fullmatch(text) else text


def graphs_to_csv(
    graphs: Iterable[Graph], labels: Sequence[Any] | None = None, evidence: bool = False
) -> bytes:
    """One row per edge: source, target and weight, after a `label` column if there are labels."""
    pairs = _labelled(graphs, labels)
    has_labels = any(label is not None for _, label in pairs)
    header = ["label"] * has_labels + ["source", "target", "weight"] + [*EVIDENCE] * evidence
    rows = (
        (label or "",) * has_labels + edge + more
        for graph, label in pairs
        for edge, more in zip(
            graph.edges, graph.evidence() if evidence else repeat(()), strict=False
        )
    )
    return rows_to_csv(header, rows)


def rows_to_csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text, safe = io.StringIO(), cache(spreadsheet_text)
    text.write(",".join(header) + "\n")
    # Quoting all text keeps a name such as "a;=A1" in one cell where semicolons separate cells.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [safe(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    content = text.getvalue()
    # Without a byte-order mark Excel reads UTF-8 as the local code page.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def graphs_to_graphml(graphs: Iterable[Graph], labels: Sequence[Any] | None = None) -> bytes:
    """One <graph>, since readers keep no more than one apart. An edge says which graph it is of."""
    pairs = _labelled(graphs, labels)
    ids = _node_ids(list(dict.fromkeys(node for graph, _ in pairs for node in graph.nodes)))
    directed = any(isinstance(graph, DirectedGraph) for graph, _ in pairs)
    lines = [
        *_GRAPHML_OPENING,
        f'<key id="label" for="{"edge" if len(pairs) > 1 else "graph"}" attr.name="label" '
        'attr.type="string"/>',
        '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>',
        f'<graph id="g0" edgedefault="{"directed" if directed else "undirected"}">',
        *(f"<node id={quoted}/>" for quoted in ids.values()),
    ]
    for graph, label in pairs:
        content = escape(_xml_text(label or ""), {"\r": "&#13;"})
        named = "" if label is None else f'<data key="label">{content}</data>'
        if len(pairs) == 1:
            lines, named = [*lines, named], ""
        lines += [
            f'<edge source={ids[a]} target={ids[b]}><data key="weight">{weight!r}</data>{named}'
            "</edge>"
            for a, b, weight in graph.edges
        ]
    return "\n".join([*lines, "</graph>", "</graphml>\n"]).encode()


def graphs_to_merged_graphml(graphs: Iterable[Graph], labels: Sequence[Any] | None = None) -> bytes:
    """An edge for each pair, with "weight LABEL" for each graph. Gephi adds parallel edges up."""
    names: dict[str, None] = {}
    nodes: dict[str, None] = {}
    weights: dict[tuple[str, str], list[str]] = {}
    for number, (graph, label) in enumerate(_labelled(graphs, labels)):
        name = "weight" if label is None else f"weight {_xml_text(label)}"
        while name in names:
            name += f" #{number}"
        names[name] = None
        nodes |= dict.fromkeys(graph.nodes)
        for a, b, weight in graph.edges:
            pair = (b, a) if (b, a) in weights else (a, b)
            weights.setdefault(pair, []).append(f'<data key="w{number}">{weight!r}</data>')
    ids = _node_ids(list(nodes))
    lines = [
        *_GRAPHML_OPENING,
        *(
            f'<key id="w{number}" for="edge" attr.name={quoteattr(name)} attr.type="double">'
            "<default>0</default></key>"
            for number, name in enumerate(names)
        ),
        '<graph id="g" edgedefault="undirected">',
        *(f"<node id={quoted}/>" for quoted in ids.values()),
        *(
            f"<edge source={ids[a]} target={ids[b]}>{''.join(data)}</edge>"
            for (a, b), data in weights.items()
        ),
    ]
    return "\n".join([*lines, "</graph>", "</graphml>\n"]).encode()


def to_npz(arrays: Mapping[str, ArrayLike]) -> bytes:
    """A compressed archive that `numpy.load` opens without pickle: objects are stored as text."""
    plain: dict[str, Any] = {}
    for name, value in arrays.items():
        array = np.asarray(value)
        plain[name] = array.astype(str) if array.dtype == object else array
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **plain)
    return buffer.getvalue()


def _labelled(
    graphs: Iterable[Graph], labels: Sequence[Any] | None
) -> list[tuple[Graph, str | None]]:
    graphs = list(graphs)
    if labels is None:
        return [(g, str(i) if len(graphs) > 1 else None) for i, g in enumerate(graphs)]
    return [(graph, label_text(label)) for graph, label in zip(graphs, labels, strict=True)]


def label_text(label: Any) -> str | None:
    if isinstance(label, list | tuple | np.ndarray):
        return ", ".join(map(str, label))
    return None if label is None else str(label)


def _xml_text(text: str) -> str:
    """`text` with the characters that XML forbids written out, as in \\x00."""
    return _NOT_IN_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _node_ids(nodes: list[str]) -> dict[str, str]:
    """Each node's quoted id. A name that had to be rewritten never takes another node's id."""
    taken = set(nodes)
    ids = {}
    for node in nodes:
        text = _xml_text(node)
        while text != node and text in taken:
            text += "_"
        taken.add(text)
        ids[node] = quoteattr(text)
    return ids
