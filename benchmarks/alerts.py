"""How often alerts are right: on simulated rewirings, on unchanging streams, and on real files.

python -m benchmarks.alerts [FOLDER]    (docs/how-it-works/alerts.md names FOLDER's files)
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.alerts_data import NOISES, draw, rewired_pair
from driftgraph import OnlineSBM
from driftgraph.data.arrays import default_names

TRIALS = 200
DEADLINE = 200
STREAMS, LENGTH = 50, 10_000


def alerts(X, nodes=None, **params):
    """Every model raises the same alerts, so the graph need not be tracked."""
    model = OnlineSBM(predict_steps=0, correct_steps=0, **params)
    return model.start(nodes or default_names(X.shape[1])).advance(X).changes


def detection(rng, noise, edges, history):
    delays, repeats, blamed = [], 0, []
    for _ in range(TRIALS):
        pair, rewired = rewired_pair(rng, edges=edges)
        changes = [c for c in alerts(draw(rng, pair, [history, 800], noise)) if c.seq > history]
        delays.append(changes[0].seq - history if changes else np.inf)
        repeats += len(changes) > 1
        for source, target, _ in changes[0].edges[:5] if changes else []:
            blamed.append(rewired[int(source[1:]), int(target[1:])])
    flagged = np.mean(np.array(delays) <= DEADLINE)
    return (
        f"{flagged:.1%} | {np.median(delays):.0f} | {repeats / TRIALS:.1%} | {np.mean(blamed):.0%}"
    )


def false_alarms(streams):
    counts = np.zeros(2)
    for X in streams:
        counts += len(alerts(X)), len(alerts(X, false_alarm_interval=10_000))
    return " | ".join(f"{count * 10_000 / STREAMS / LENGTH:.2f}" for count in counts)


def simulated():
    rng = np.random.default_rng(0)
    print("| Noise | Edges | Samples before | Flagged | Median delay | Repeated | Right edges |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    cases = [(noise, 20, 1000) for noise in NOISES]
    cases += [
        (NOISES[0], *case) for case in [(20, 500), (20, 300), (28, 1000), (14, 1000), (10, 1000)]
    ]
    for noise, edges, history in cases:
        print(
            f"| {noise} | {edges} | {history:,} | {detection(rng, noise, edges, history)} |",
            flush=True,
        )

    def unchanging(noise="Gaussian"):
        return draw(rng, rewired_pair(rng)[0][:1], [LENGTH], noise)

    kinds = {noise: lambda noise=noise: unchanging(noise) for noise in NOISES} | {
        "10% missing": lambda: np.where(rng.random((LENGTH, 20)) < 0.1, np.nan, unchanging()),
        "Log-normal, untransformed": lambda: np.exp(unchanging()),
        "Counts, 97% zeros": lambda: rng.poisson(0.03, (LENGTH, 20)).astype(float),
    }
    print("\n| Unchanging stream | Default | `false_alarm_interval=10_000` |\n|---|--:|--:|")
    for name, make in kinds.items():
        print(f"| {name} | {false_alarms(make() for _ in range(STREAMS))} |", flush=True)


def real(folder):
    stocks = pl.read_csv(folder / "stock_prices.csv", infer_schema_length=None)
    pump = pl.read_csv(folder / "pump_valve_fault.csv", separator=";").drop(
        "anomaly", "changepoint"
    )
    normal, fault = (np.loadtxt(folder / f"plant_{name}.dat") for name in ("normal", "fault"))
    cases = {
        "`stock_prices.csv`": (stocks, "log_return"),
        "`pump_valve_fault.csv`": (pump, None),
        "`plant_normal.dat`": (normal, None),
        "`plant_fault.dat`": (fault, None),
        "Both plant files, joined": (np.vstack([normal, fault]), None),
    }
    for interval in (100_000, 10_000):
        print(f"\nfalse_alarm_interval={interval:_}\n")
        print("| File | Row | Time | Score | Nodes |\n|---|--:|---|--:|---|")
        for name, (data, transform) in cases.items():
            timed = isinstance(data, pl.DataFrame)
            X, nodes = (data[:, 1:].to_numpy(), data.columns[1:]) if timed else (data, None)
            changes = alerts(X, nodes, transform=transform, false_alarm_interval=interval)
            for change in changes:
                row, blamed = change.seq - 1, ", ".join(change.nodes[:3])
                time = data[row, 0] if timed else ""
                print(f"| {name} | {row} | {time} | {change.score:.1f} | {blamed} |")
            if not changes:
                print(f"| {name} | none | | | |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    simulated()
    if arguments.folder:
        real(arguments.folder)
