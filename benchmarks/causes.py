"""How often `explain` names the true cause first, and among three.

Simulated chains need no data. FOLDER is as for `real_faults`, and each .npz also has `blame` (for
each event, a mask of the variables at fault) and may have `parts` (each variable's service).
Each kind of system is also scored at the setting that is best on the others.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from driftgraph.causes import moves, ranking

# The knee of the evidence, the share of a level that is trivial, and what a follower loses.
SETTINGS = list(product((1.5, 2.0, 3.0), (0.01, 0.02, 0.05), (0.0, 0.3, 0.5)))
# How a variable answers to the weighted sum of its parents.
RESPONSES = {
    "at once": lambda x: x,
    "delayed": lambda x: np.r_[0, 0, x[:-2]],
    "smoothed": lambda x: lfilter([0, 0.5], [1, -0.8], x),
    "strained": lambda x: np.r_[0, (x + 0.1 * np.sign(x) * (abs(x) - 3).clip(0) ** 1.5)[:-1]],
}


def chain(rng, response, d=12, normal=600, bad=30):
    """A random causal graph, in which one variable with children steps up by 5 to 12 sd."""
    slopes = np.zeros((d, d))
    for j in range(1, d):
        parents = rng.choice(j, min(j, rng.integers(1, 3)), replace=False)
        slopes[j, parents] = rng.uniform(0.7, 2, len(parents)) * rng.choice([1, 1, -1])
    cause = rng.choice(np.flatnonzero(slopes.any(axis=0)))
    X = lfilter([0.6], [1, -0.5], rng.standard_normal((normal + bad, d)), axis=0)
    for j in range(d):
        X[:, j] += response(X @ slopes[j])
        X[:, j] /= X[:normal, j].std()
        X[normal + 3 :, j] += rng.uniform(5, 12) * (j == cause)
    order = rng.permutation(d)
    names = [f"x{i}" for i in order]
    X = X[:, order] * rng.lognormal(size=d)
    return X[:normal], X[normal:], names, names, {f"x{cause}"}


def incidents(folder):
    first = [np.load(path)["X"] for path in folder.glob("_normal.npz")]
    for path in sorted(folder.glob("[!_]*.npz")):
        stored = dict(np.load(path))
        X, names = np.vstack([*first, stored["X"]]).astype(float), stored["names"]
        parts = stored.get("parts", names)
        for (start, end), blame in zip(stored["events"], stored["blame"], strict=True):
            if blame.any():
                yield X[:start], X[start:end], names.tolist(), parts, set(parts[blame])


def explained(before, during, names):
    return [cause.node for cause in ranking.rank(before, during, names)]


@np.errstate(all="ignore")
def furthest(before, during, names):
    """The largest distance from the mean, in standard deviations."""
    distance = np.fmax.reduce(abs(during - np.nanmean(before, axis=0))) / np.nanstd(before, axis=0)
    return [names[i] for i in np.argsort(-np.nan_to_num(distance, posinf=0), kind="stable")]


def count(cases, ranker=explained):
    hits = np.zeros(2, int)
    for before, during, names, parts, culprits in cases:
        part = dict(zip(names, parts, strict=True))
        ranked = list(dict.fromkeys(part[name] for name in ranker(before, during, names)))
        hits += [not culprits.isdisjoint(ranked[:k]) for k in (1, 3)]
    return hits


def left_out(kinds):
    counts = []
    for moves.KNEE, moves.TRIVIAL, ranking.ALONGSIDE in SETTINGS:
        counts.append([count(cases) for cases in kinds])
    worth = np.sum(counts, axis=2)
    chosen = (worth.sum(axis=1, keepdims=True) - worth).argmax(axis=0)
    return [counts[setting][k] for k, setting in enumerate(chosen)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--left-out", action="store_true", help="try all 27 settings")
    given, rng = parser.parse_args(), np.random.default_rng(0)
    if given.folder:
        folders = sorted(path for path in given.folder.iterdir() if path.is_dir())
        kinds = {path.name: cases for path in folders if (cases := list(incidents(path)))}
    else:
        kinds = {name: [chain(rng, each) for _ in range(100)] for name, each in RESPONSES.items()}

    def show(label, rows):
        cells = (f"{first} / {three}" for first, three in [*rows, np.sum(rows, axis=0)])
        print(f"| {label} | {' | '.join(cells)} |", flush=True)

    heads = " | ".join(f"{name} ({len(cases)})" for name, cases in kinds.items())
    print(f"| First / among three | {heads} | All |\n|---|{'--:|' * (len(kinds) + 1)}")
    show("Furthest from its mean", [count(cases, furthest) for cases in kinds.values()])
    show("`explain`", [count(cases) for cases in kinds.values()])
    if given.left_out:
        show("Left out", left_out(kinds.values()))


if __name__ == "__main__":
    main()
