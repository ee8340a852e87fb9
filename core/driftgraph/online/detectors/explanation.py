"""An incident as an alert, from the detector's state at the sample that raised it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple, cast

import numpy as np

from driftgraph.graph import Edge
from driftgraph.numerics import Array
from driftgraph.online.change import MAX_EDGES, MAX_NODES, Change
from driftgraph.online.detectors.channels import NOISE, OFFSET, RECENT, SLOWEST, Channels
from driftgraph.online.detectors.comparison import NO_EDGE, Comparison, Shift
from driftgraph.online.detectors.relations import KEPT
from driftgraph.online.detectors.sensors import SILENT
from driftgraph.online.kernels.roles import Stream
from driftgraph.online.preparations.forecast import Forecast
from driftgraph.prepare.codes import spelled

# In a variable's own long swings.
_ORDINARY_MOVE, _FAR = 3.0, 1e6


class Finding(NamedTuple):
    kind: str
    since: int
    what: str
    blamed: Sequence[int]
    names: list[str]
    shifts: Sequence[Shift] = ()

    def change(self, seq: int, score: float) -> Change:
        names, shifts = self.names, self.shifts[:MAX_EDGES]
        return Change(
            seq,
            round(score, 3),
            [Edge(names[s.i], names[s.j], round(s.after - s.before, 3)) for s in shifts],
            [names[i] for i in self.blamed[:MAX_NODES]],
            self.kind,
            self.since,
            f"Since sample {self.since}, {self.what}.",
            [shift.before for shift in shifts],
            [shift.after for shift in shifts],
        )


def stopped(part: Channels, blame: Array, names: list[str], stream: Stream) -> Finding:
    found = np.flatnonzero(blame).tolist()
    silent = [i for i in found if part.stopped[i] == SILENT]
    stuck = [i for i in found if i not in silent]
    rows = part.absent[silent[0]] - 1 if silent else part.repeated[stuck[0]]
    # Those that stopped with them, and would have been given a little longer, are of this incident.
    for group, pause, longest in (
        (silent, part.absent, part.longest_absent),
        (stuck, part.repeated, part.longest_repeated),
    ):
        alike = (np.abs(pause - rows) <= 2) & (pause > 2 * longest) & (blame == 0)
        group += np.flatnonzero(alike).tolist() if group else []
    clauses = []
    if silent:
        codes = {spelled(stream.codes.code[i]) for i in silent if stream.codes.since[i] == 0}
        only = f", only the code {' or '.join(sorted(codes))}" if codes else ""
        clauses.append(f"{_listed(silent, names)} {_has(silent)} sent no value{only}")
    if stuck:
        values = set(part.held[stuck].tolist())
        at = f" at {values.pop():.6g}" if len(values) == 1 else ""
        clauses.append(f"{_listed(stuck, names)} {_has(stuck)} been stuck{at}")
    since = max(int(stream.seen - rows), 1)
    return Finding(
        "silent" if silent else "stuck", since, "; ".join(clauses), silent + stuck, names
    )


def moved(
    part: Channels, blame: Array, names: list[str], stream: Stream, kinds: Collection[str]
) -> Finding:
    blamed, ratio = _in_order(part, blame)
    i, seq = blamed[0], int(stream.seen)
    # What shows in the node's own series is told as that, although its relations suffer too.
    channel = int(ratio[i, : OFFSET if ratio[i, :OFFSET].max() > 0.5 else None].argmax())
    just_now = channel == 0 and ratio[i, 0] > part.ratio[i, 0]
    since = seq if just_now else int(part.began[i, channel]) or seq
    comparison, rows = Comparison(part), min(seq - since + 1, KEPT)
    subject = _subject(i, names, cast(Forecast, stream.preparation))
    others = f"; {_listed(blamed[1:], names)} also changed" if blamed[1:] else ""
    if channel < NOISE:
        step = _step(part, i, channel, rows, comparison.scores[i])
        what = f"{subject} has {step or 'been noisier'}{others}"
        return Finding("level" if step else "variance", since, what, blamed, names)
    pairs = comparison.pairs_at(blamed[:3], rows)
    shifts = comparison.supported(comparison.shifts(pairs, rows))
    if shifts:
        rows = comparison.rows_since([shift[:2] for shift in shifts])
        shifts = comparison.supported(comparison.shifts(pairs, rows)) or shifts
    if "edge" in kinds and any(abs(shift.after) > abs(shift.before) for shift in shifts):
        return _edges(shifts, max(seq - rows + 1, 1), names)
    if channel == NOISE:
        louder = part.quick[i, NOISE] > part.origin[i, NOISE]
        what = f"{subject} has been much {'noisier' if louder else 'steadier'} than usual"
        return Finding("variance", since, what + others, blamed, names, shifts)
    if shifts and "relation" not in kinds:
        return _edges(shifts, since, names)
    near = np.argsort(-np.abs(comparison.slopes[i]), kind="stable")[: int(part.degree[i])].tolist()
    if ratio[i, OFFSET] > 0.5 and not shifts:
        side = "higher" if part.quick[i, OFFSET] > part.origin[i, OFFSET] else "lower"
        what = f"{subject} has read {side} than expected from {_listed(near, names)}"
    else:
        closer = part.quick[i, channel] < part.origin[i, channel] and channel != OFFSET
        what = f"{subject} has {'more closely' if closer else 'no longer'} followed "
        what += _listed(near, names)
    return Finding("relation", since, what, blamed, names, shifts)


def _in_order(part: Channels, blame: Array) -> tuple[list[int], Array]:
    """The nodes to blame, and their ratios. Of those that are equally far out, the one that its
    neighbours do not account for leads."""
    ratio, first = part.ratio.copy(), int(blame.argmax())
    if ratio[first, OFFSET] > 0.5 and ratio[first].argmax() >= OFFSET:
        # An offset shows at both ends of an edge, and the wrong end may get to its limit first.
        offset = np.abs(part.quick - part.slow)[:, OFFSET] / np.maximum(part.limit[:, OFFSET], 1e-6)
        near = part.slopes.reshape(part.d, part.d)[first] != 0
        near &= (offset > 0.5) & (part.limit[:, OFFSET] > 0) & (part.began[:, OFFSET] > 0)
        ratio[near, OFFSET] = offset[near]
        blame = np.maximum(blame, offset * near)
    # A follower may be past its limit while the cause's first reading still counts as a wild one.
    jump, limit = np.abs(part.deviation), part.limit[:, 0]
    wild = (ratio[:, 0] < 1) & (limit > 0) & (jump > 2 * np.maximum(limit, part.wildest[:, 0]))
    ratio[wild, 0] = np.minimum(jump[wild] / limit[wild], _FAR)
    blame, level = np.where(wild, ratio[:, 0], blame), part.quick[:, 0] + wild * part.deviation
    strayed, own = np.abs(part.strayed) * (blame > 0), ratio[:, :OFFSET].max(axis=1)
    weight = (blame + own) * (blame > 0) * (1 + strayed / max(strayed.max(), 2.0))
    # A smooth follower, such as a load average, is far past its limits after a small move.
    swing = np.maximum(np.sqrt(part.deviations + part.power[:, SLOWEST]), 1e-150)
    weight *= np.clip(np.abs(level - part.slow[:, SLOWEST]) / swing, _ORDINARY_MOVE, _FAR)
    return np.argsort(-weight, kind="stable")[: np.count_nonzero(blame)].tolist(), ratio


def _step(part: Channels, i: int, channel: int, rows: int, scores: Array) -> str | None:
    """How its level has moved in the last `rows` samples, or None if it swings both ways."""
    recent = part.recent[i, (int(part.readings[i]) - np.arange(RECENT)) % RECENT]
    old = (part.origin if part.began[i, channel] else part.slow)[i, channel]
    new = float(np.median(recent[:rows]))
    side = 1 if new > old else -1
    against = side * scores[-RECENT:] < -2, side * (old - recent) > abs(new - old) / 10
    if all(each.sum() >= 2 for each in against):
        return None
    before, after = _apart(old, new)
    return f"{'risen' if side > 0 else 'fallen'} from about {before} to {after}"


def rewired(part: Channels, names: list[str], stream: Stream, kinds: Collection[str]) -> Finding:
    comparison = Comparison(part)
    pairs = comparison.leading_pairs()
    rows = comparison.rows_since(comparison.leading_pairs(0.7))
    # The edge that a new one replaced may not have had time to show.
    pairs = list(dict.fromkeys(pairs + comparison.pairs_at(list(pairs[0]), rows)))
    shifts = comparison.shifts(pairs, rows)
    supported = comparison.supported(shifts)
    # The pair that raised the alert has its CUSUM for evidence.
    shifts = [s for s in shifts if s in supported or (s[:2] == pairs[0] and s.z > 2)]
    if not shifts:
        return Finding("edge", 0, "", [], names)
    found = _edges(shifts, max(int(stream.seen) - rows + 1, 1), names)
    i = found.blamed[0]
    loosened = all(i in shift[:2] and abs(shift.after) < abs(shift.before) for shift in shifts)
    if loosened and "relation" in kinds and (len(shifts) > 1 or "edge" not in kinds):
        what = f"{names[i]} has no longer followed {_listed(found.blamed[1:], names)}"
        return found._replace(kind="relation", what=what)
    return found


def _edges(shifts: list[Shift], since: int, names: list[str]) -> Finding:
    blame = np.zeros(len(names))
    for shift in shifts:
        blame[[shift.i, shift.j]] += 1 + shift.z**2
    blamed = np.argsort(-blame, kind="stable")[: np.count_nonzero(blame)].tolist()
    clauses = [
        f"the link between {names[s.i]} and {names[s.j]} has {_verb(s.before, s.after)} "
        f"({s.before:z.2f} to {s.after:z.2f})"
        for s in shifts[:2]
    ]
    if more := len(shifts) - 2:
        clauses += [f"{more} more {'has' if more == 1 else 'have'} changed"] * (more > 0)
    what = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
    return Finding("edge", since, what, blamed, names, shifts)


def _verb(before: float, after: float) -> str:
    if abs(after) < max(NO_EDGE, abs(before) / 3) and abs(after) < abs(before):
        return "gone"
    if abs(before) < NO_EDGE:
        return "appeared"
    if before * after < 0:
        return "reversed"
    return "strengthened" if abs(after) > abs(before) else "weakened"


def _subject(i: int, names: list[str], prepared: Forecast) -> str:
    if prepared.transform.logarithm or prepared.transform.difference:
        return f"{names[i]} (as transformed)"
    return f"the rate of {names[i]}" if prepared.counter[i] else names[i]


def _apart(old: float, new: float) -> tuple[str, str]:
    """With enough digits to show the difference."""
    size = max(abs(old), abs(new), 1e-300)
    digits = int(np.clip(2 + np.log10(size / max(abs(new - old), size * 1e-12)), 3, 14))
    if 1000 <= size < 1e9:
        digits = max(digits, len(str(int(size))))
    # What is left of an average that has faded to nothing.
    old, new = (value if abs(value) > 1e-4 * size else 0.0 for value in (old, new))
    return f"{old:.{digits}g}", f"{new:.{digits}g}"


def _listed(nodes: Sequence[int], names: list[str]) -> str:
    shown = [names[i] for i in nodes[: 3 if len(nodes) > 4 else 4]]
    shown += [f"{len(nodes) - 3} others"] * (len(nodes) > 4)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def _has(nodes: list[int]) -> str:
    return "has" if len(nodes) == 1 else "have"
