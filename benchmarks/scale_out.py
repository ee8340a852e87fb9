"""100,000 samples over 100 streams on a cluster, and again behind Sentinel, through their faults.

    python -m benchmarks.scale_out [cluster] [sentinel] [--wait-replicas 0]

It uses the valkey-server or redis-server on the PATH. Without waiting for a replica, the check
must fail: the killed primary takes acknowledged samples with it.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack

from tests.faults.scale_out import CLUSTER_FAULTS, SENTINEL_FAULTS, Deployment
from tests.support.topologies import RedisCluster, Sentinels

SET_UPS = {"cluster": (RedisCluster, CLUSTER_FAULTS), "sentinel": (Sentinels, SENTINEL_FAULTS)}
COLUMNS = "samples", "refused", "broken", "replayed", "alerts"


def run(name, samples, wait_replicas):
    topology, faults = SET_UPS[name]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        store = stack.enter_context(topology(folder))
        deployment = Deployment(stack, store, 100, 5, 8, 0, wait_replicas)
        for fault in faults:
            started = time.monotonic()
            counts = deployment.endure(fault, -(-samples // len(faults)))
            figures = ", ".join(f"{counts[column]:,} {column}" for column in COLUMNS)
            print(f"{name}, {fault.__name__}: {figures}, {time.monotonic() - started:.0f} s")
    print(f"{name}: nothing acknowledged was lost or doubled, and all equals the library's result")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("set_ups", nargs="*", metavar="cluster | sentinel")
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--wait-replicas", type=int, default=1)
    options = parser.parse_args()
    for name in options.set_ups or SET_UPS:
        run(name, options.samples, options.wait_replicas)
