"""python -m benchmarks.papers [NAME ...] [--figures DIR]"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.papers import covariates, ising, latent, online, splitting
from benchmarks.papers.present import markdown, save_svgs
from driftgraph import DataWarning

EXPERIMENTS = {
    "online": online,
    "latent": latent,
    "splitting": splitting,
    "covariates": covariates,
    "ising": ising,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the papers' experiments.")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; default all")
    parser.add_argument("--figures", type=Path, help="write SVG figures here (needs Chromium)")
    options = parser.parse_args()
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"no experiment is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", DataWarning)
    figures = {}
    for name in options.names or EXPERIMENTS:
        experiment, begun = EXPERIMENTS[name], time.process_time()
        with threadpool_limits(1):
            records = experiment.measure()
        print(f"## {name} ({time.process_time() - begun:.0f} s of CPU)\n")
        for table in experiment.tables(records):
            print(markdown(table), end="\n\n", flush=True)
        if options.figures:
            figures[options.figures / f"papers-{name}.svg"] = experiment.figure(records)
    if figures:
        save_svgs(figures)


if __name__ == "__main__":
    main()
