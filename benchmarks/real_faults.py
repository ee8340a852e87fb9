"""Labelled real faults caught against false alarms, each system by a choice made without it.

FOLDER has a folder for each kind of system, with an .npz for each stream: `X`, `names`, `train`
(the rows before scoring starts) and `events` (first rows and ends).
A `_normal.npz` goes before each.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from driftgraph import OnlineSBM

# The policy's two thresholds: the monitors' mean rarity, and that of the evidence.
SETTINGS = list(product((0.33, 0.39, 0.45), (0.5, 0.7, 0.9)))
INTERVALS = (10**3, 10**4, 10**5, 10**6, 10**8)
GRACE, DAY = 60, 1440


def streams(folder):
    first = [np.load(path)["X"] for path in folder.glob("_normal.npz")]
    for path in sorted(folder.glob("[!_]*.npz")):
        with np.load(path) as stored:
            X = np.vstack([*first, stored["X"]]).astype(float)
            yield X, stored["names"].tolist(), int(stored["train"]), stored["events"]


def count(folder, setting=None, interval=100_000):
    """Events, those with an alert inside, and alerts that are in none nor just after one."""
    total = np.zeros(3, int)
    for X, names, train, events in streams(folder):
        still = {"prepare": False, "predict_steps": 0, "correct_steps": 0}  # Only alerts count.
        model = OnlineSBM(false_alarm_interval=interval, **still).start(names)
        if setting:
            policy = model._running.stream.detector.policy
            policy.agreement, policy.wariest = setting
        rows = np.array([change.seq - 1 for change in model.advance(X).changes], int)[:, None]
        starts, ends = events.T
        # Some servers' labels call a brief daily job a fault and others' do not, so it is neither.
        alike = ((starts[:, None] - starts + 5) % DAY <= 10).sum(axis=0)
        scored = (ends - starts > 10) | (alike < 3)
        caught = ((starts <= rows) & (rows < ends)).any(axis=0) & scored
        excused = ((starts <= rows) & (rows < ends + GRACE)).any(axis=1) | (rows[:, 0] < train)
        total += scored.sum(), caught.sum(), (~excused).sum()
    return total


def left_out(counts, price):
    """For each kind, its counts at the setting that is best on the others, and that setting."""
    worth = counts[..., 1] - price * counts[..., 2]
    chosen = (worth.sum(axis=1, keepdims=True) - worth).argmax(axis=0)
    return counts[chosen, np.arange(len(chosen))], chosen


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    kinds = sorted(path for path in parser.parse_args().folder.iterdir() if path.is_dir())
    runs = [(setting, 100_000) for setting in SETTINGS] + [(None, each) for each in INTERVALS]
    found = Parallel(-1)(delayed(count)(kind, *run) for run in runs for kind in kinds)
    counts, by_interval = np.split(np.reshape(found, (len(runs), len(kinds), 3)), [len(SETTINGS)])

    def show(label, rows):
        cells = (f"{caught} / {false}" for _, caught, false in [*rows, rows.sum(axis=0)])
        print(f"| {label} | {' | '.join(cells)} |")

    heads = (f"{kind.name} ({n})" for kind, n in zip(kinds, counts[0, :, 0], strict=True))
    print(f"| Caught / false | {' | '.join(heads)} | All |\n|---|{'--:|' * (len(kinds) + 1)}")
    for price in (0.25, 0.5, 1, 2):
        show(f"Left out; a false alarm costs {price} of a catch", left_out(counts, price)[0])
    for interval, rows in zip(INTERVALS, by_interval, strict=True):
        show(f"`false_alarm_interval={interval:_}`", rows)
    for setting, rows in zip(SETTINGS, counts, strict=True):
        show(f"Agreement and rarity {setting}", rows)


if __name__ == "__main__":
    main()
