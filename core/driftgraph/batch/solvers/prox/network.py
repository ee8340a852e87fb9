"""The exact fused-lasso proximal operator on any meta-graph, by maximum flows.

Total-variation denoising moves mass along the links, up to their capacities. A set of nodes shares
one value if flows inside it can level it. If they cannot, the minimum cut parts the nodes above the
set's mean from those below, and each part is treated alike. Flows are kept between calls: the sets
that they suggest are nearly always right again, which one pass confirms.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from driftgraph.batch.solvers.problem import Array
from driftgraph.batch.solvers.prox.chain import shrink
from driftgraph.numerics.compiler import kernel

Indices = NDArray[np.int64]

# Mass below this share of the largest input is rounding error.
ROUNDING = 1e-14


def arc_table(tails: Indices, heads: Indices, n_nodes: int) -> tuple[Indices, Indices]:
    """Each node's range of arcs, and each arc as (neighbour, link, +1 if it points there)."""
    links = np.arange(len(tails))
    owners = np.concatenate([tails, heads])
    arcs = np.column_stack(
        [np.concatenate([heads, tails]), np.tile(links, 2), np.repeat([1, -1], len(links))]
    )
    order = np.argsort(owners, kind="stable")
    return np.searchsorted(owners[order], np.arange(n_nodes + 1)), arcs[order]


@kernel
def _level_sets(
    x: Array,
    flows: Array,
    capacities: Array,
    starts: Indices,
    arcs: Indices,
    dust: float,
    work: Indices,
    count: int,
) -> None:
    """Level each of the `count` sets on the stack, cutting those that cannot be levelled.

    A set is a range of `nodes`; `label` holds the start of that range for each node.
    """
    nodes, label, ends, stack = work[0], work[1], work[2], work[3]
    queue, parent, via = work[4], work[5], work[6]
    while count:
        count -= 1
        low = stack[count]
        high = ends[low]
        level = 0.0
        for i in range(low, high):
            level += x[nodes[i]]
        level /= high - low
        reached, moved = 0, high - low > 1
        while moved:
            # Search backwards from the nodes that lack mass, then push towards them.
            reached, moved = 0, False
            for i in range(low, high):
                node = nodes[i]
                parent[node] = -1
                if x[node] < level - dust:
                    parent[node], queue[reached] = node, node
                    reached += 1
            sinks, head = reached, 0
            while head < reached < high - low:
                node = queue[head]
                head += 1
                for arc in range(starts[node], starts[node + 1]):
                    other, link = arcs[arc, 0], arcs[arc, 1]
                    room = capacities[link] + arcs[arc, 2] * flows[link]
                    if room > 0 and label[other] == low and parent[other] < 0:
                        parent[other], via[other], queue[reached] = node, arc, other
                        reached += 1
            for i in range(reached - 1, sinks - 1, -1):
                node = queue[i]
                mass = x[node] - level
                if mass > dust:
                    link, direction = arcs[via[node], 1], arcs[via[node], 2]
                    room = capacities[link] + direction * flows[link]
                    if mass >= room:
                        mass, flows[link] = room, -direction * capacities[link]
                    else:
                        flows[link] -= direction * mass
                    x[node] -= mass
                    x[parent[node]] += mass
                    moved = True
        if 0 < reached < high - low:
            middle = low
            for i in range(low, high):
                if parent[nodes[i]] < 0:
                    nodes[middle] = nodes[i]
                    middle += 1
            for i in range(reached):
                nodes[middle + i], label[queue[i]] = queue[i], middle
            ends[low], ends[middle] = middle, high
            stack[count], stack[count + 1] = low, middle
            count += 2
        else:
            for i in range(low, high):
                x[nodes[i]] = level


@kernel
def _suggest_sets(
    x: Array, flows: Array, capacities: Array, starts: Indices, arcs: Indices, work: Indices
) -> int:
    """Find the sets that links with spare capacity join, and level them along spanning trees.

    The sets whose trees cannot carry the mass go on the stack. Returns how many do.
    """
    nodes, label, ends, stack = work[0], work[1], work[2], work[3]
    parent, via = work[5], work[6]
    for node in range(len(x)):
        label[node] = -1
    high = count = 0
    for root in range(len(x)):
        if label[root] >= 0:
            continue
        low = head = high
        nodes[low], label[root], level = root, low, 0.0
        high += 1
        while head < high:
            node = nodes[head]
            head += 1
            level += x[node]
            for arc in range(starts[node], starts[node + 1]):
                other, link = arcs[arc, 0], arcs[arc, 1]
                if label[other] < 0 and abs(flows[link]) < capacities[link]:
                    nodes[high], label[other], parent[other], via[other] = other, low, node, arc
                    high += 1
        level /= high - low
        fits = True
        for i in range(high - 1, low, -1):
            node = nodes[i]
            link, direction = arcs[via[node], 1], arcs[via[node], 2]
            mass = x[node] - level
            flow = flows[link] - direction * mass
            if abs(flow) > capacities[link]:
                flow, fits = np.copysign(capacities[link], flow), False
                mass = direction * (flows[link] - flow)
            flows[link] = flow
            x[node] -= mass
            x[parent[node]] += mass
        if fits:
            for i in range(low, high):
                x[nodes[i]] = level
        else:
            ends[low], stack[count] = high, low
            count += 1
    return count


@kernel
def prox_network(
    v: Array,
    sparsity: Array,
    strength: Array,
    tails: Indices,
    heads: Indices,
    weights: Array,
    starts: Indices,
    arcs: Indices,
    loads: NDArray[np.float32],
    step: float,
    out: Array,
    first: int,
    last: int,
) -> None:
    """`loads` (p, links) holds each link's flow as a share of its capacity, and is updated."""
    n, n_links = len(v), len(tails)
    x, flows, capacities = np.empty(n), np.empty(n_links), np.empty(n_links)
    work = np.empty((7, n), np.int64)
    for k in range(first, last):
        threshold, largest = step * sparsity[k], 0.0
        for t in range(n):
            x[t] = v[t, k]
            largest = max(largest, abs(x[t]))
        if largest > threshold and strength[k] > 0:
            for link in range(n_links):
                # No link needs more, and a far larger capacity would swamp the data in rounding.
                capacities[link] = min(step * strength[k] * weights[link], 2 * n * largest)
                flows[link] = loads[k, link] * capacities[link]
                x[tails[link]] -= flows[link]
                x[heads[link]] += flows[link]
            peak = 0.0
            for t in range(n):
                peak = max(peak, abs(x[t]))
            if peak > threshold:  # or else the old flows already prove that the answer is zero
                count = _suggest_sets(x, flows, capacities, starts, arcs, work)
                for _ in range(2):
                    if count:
                        dust = ROUNDING * largest
                        _level_sets(x, flows, capacities, starts, arcs, dust, work, count)
                    downhill = True
                    for link in range(n_links):
                        downhill &= flows[link] * (x[tails[link]] - x[heads[link]]) >= 0
                    if downhill:
                        break
                    # The suggestion was wrong: start from one set of all the nodes.
                    for t in range(n):
                        work[0, t], work[1, t] = t, 0
                    work[2, 0], work[3, 0], count = n, 0, 1
                for link in range(n_links):
                    loads[k, link] = flows[link] / capacities[link]
        for t in range(n):
            out[t, k] = shrink(x[t], threshold)
