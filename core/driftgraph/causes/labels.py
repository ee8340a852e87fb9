"""What a name is about: `db_latency` is the latency of `db`."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from driftgraph.numerics import Array

_LABEL = re.compile(r'([\w.]+)=("(?:[^"\\]|\\.)*"|[^,}]*)')
_SEPARATOR = re.compile(r"[\s/:._|-]+")
# The labels that say whose series it is, the likeliest unit of failure first.
_OWNERS = ("service", "service_name", "app", "deployment", "pod", "instance", "host", "job")


def subjects(names: Sequence[str], scales: Array) -> list[str]:
    """Each name's subject. A name that shares no part is its own.

    `scales` tell `db_cpu` from `cpu_db`: one metric has much the same scale for every subject.
    """
    parts = _by_separator([name for name in names if "{" not in name])
    sizes = np.log([scale for name, scale in zip(names, scales, strict=True) if name in parts])
    heads, tails = ([parts[name][k] for name in names if name in parts] for k in (0, 1))
    flipped = parts and _scatter(heads, sizes) < _scatter(tails, sizes) / 2
    found = {name: tail if flipped else head for name, (head, tail) in parts.items()}
    found |= _by_label([name for name in names if "{" in name])
    return [found.get(name, name) for name in names]


def _by_label(names: list[str]) -> dict[str, str]:
    labels = {name: dict(_LABEL.findall(name.partition("{")[2])) for name in names}
    values, metrics = defaultdict(set), defaultdict(set)
    for name, found in labels.items():
        for key, value in found.items():
            values[key].add(value)
            metrics[key].add(name.partition("{")[0])
    keys = [key for key in _OWNERS if len(values[key]) > 1]
    keys += sorted((k for k in metrics if len(values[k]) > 1), key=lambda k: (-len(metrics[k]), k))
    owners = {name: next((key for key in keys if key in labels[name]), None) for name in names}
    return {name: labels[name][key].strip('"') for name, key in owners.items() if key}


def _by_separator(names: list[str]) -> dict[str, tuple[str, str]]:
    """Cut each name where most others share its two halves."""
    cuts = {n: [(n[: m.start()], n[m.end() :]) for m in _SEPARATOR.finditer(n)] for n in names}
    heads, tails = (Counter(cut[k] for each in cuts.values() for cut in each) for k in (0, 1))
    parts = {
        name: max(shared, key=lambda cut: heads[cut[0]] * tails[cut[1]])
        for name, each in cuts.items()
        if (shared := [cut for cut in each if heads[cut[0]] > 1 and tails[cut[1]] > 1])
    }
    known = {head for head, _ in parts.values()}
    # A metric that only one subject has.
    return {name: cut for name, each in cuts.items() for cut in each if cut[0] in known} | parts


def _scatter(groups: list[str], values: Array) -> float:
    """The variance of `values` within groups."""
    _, group, counts = np.unique(groups, return_inverse=True, return_counts=True)
    left = values - (np.bincount(group, values) / counts)[group]
    return float(left @ left + 1) / max(len(values) - len(counts), 1)
