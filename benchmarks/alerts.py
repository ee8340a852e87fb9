"""How often alerts are right, on simulated streams: python -m benchmarks.alerts [TRIALS]"""

import argparse

import numpy as np

from benchmarks.alerts_data import NOISES, draw, rewired_pair
from driftgraph import OnlineSBM
from driftgraph.data.arrays import default_names

BEFORE, DEADLINE, CALM = 1000, 200, 10_000
FAULTS = {
    "Level up by 3 sd": lambda x: x + 3 * x.std(),
    "Twice the sd": lambda x: 2 * x,
    "Stuck": lambda x: np.full_like(x, x[0]),
    "Silent": lambda x: np.full_like(x, np.nan),
}


def alerts(X):
    """Every model raises the same alerts, so the graph need not be tracked."""
    model = OnlineSBM(predict_steps=0, correct_steps=0, prepare=False)
    return model.start(default_names(X.shape[1])).advance(X).changes


def first_alert(X):
    return next((change for change in alerts(X) if change.seq > BEFORE), None)


def steady(rng, noise, rows):
    return draw(rng, rewired_pair(rng)[0][:1], [rows], noise)


def broken(rng, noise, fault, trials):
    """The share of runs whose first alert is in time, and names the broken sensor first."""
    named = 0
    for _ in range(trials):
        X = steady(rng, noise, BEFORE + DEADLINE)
        X[BEFORE:, 0] = fault(X[BEFORE:, 0])
        named += (change := first_alert(X)) is not None and change.nodes[0] == "x0"
    return f"{named / trials:.0%}"


def rewired(rng, noise, trials):
    caught, right = 0, []
    for _ in range(trials):
        pair, moved = rewired_pair(rng)
        if change := first_alert(draw(rng, pair, [BEFORE, DEADLINE], noise)):
            caught += 1
            right += [moved[int(source[1:]), int(target[1:])] for source, target, _ in change.edges]
    return f"{caught / trials:.0%}", f"{np.mean(right):.0%}"


def main(trials):
    rng = np.random.default_rng(0)
    columns = ["False in 10,000", *FAULTS, "Half rewired", "Edges right"]
    print(f"| Noise | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for noise in NOISES:
        false = np.mean([len(alerts(steady(rng, noise, CALM))) for _ in range(trials // 4)])
        faults = [broken(rng, noise, fault, trials) for fault in FAULTS.values()]
        cells = noise, f"{false:.1f}", *faults, *rewired(rng, noise, trials)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=int, nargs="?", default=40)
    main(parser.parse_args().trials)
