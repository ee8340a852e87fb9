"""What one slow stream costs on a cluster, for sizing a million of them.

A slow stream shares nothing: each sample is a request with an idempotency key, and has a snapshot
of its own. Times are CPU times of the processes, so a busy machine changes them little.
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import psutil

from driftgraph import simulate
from driftgraph_app.streams.storage.keys import INDEX, keys_of
from tests.support.processes import Server, wait_until
from tests.support.streams import ok, post
from tests.support.topologies import RedisCluster

RETAINED = 100
SETTINGS = {
    "DRIFTGRAPH_RETAINED_SAMPLES": RETAINED,
    "DRIFTGRAPH_RETAINED_IDEMPOTENCY_KEYS": 10,
    "DRIFTGRAPH_ALLOW_VOLATILE_STORE": 1,
}


def cpu_s(processes):
    return sum(sum(psutil.Process(each.process.pid).cpu_times()[:2]) for each in processes)


def create(server, name, alpha):
    ok(server.http.put(f"/v1/streams/{name}", json={"params": {"alpha": alpha}}), 201)


def full_bytes(cluster, server, rows, alpha):
    """Of a stream of single samples, at its largest over one cycle of trimming."""
    create(server, name := f"full{len(rows[0])}-{alpha}", alpha)
    keys, sizes = keys_of(name), []
    client = cluster.owner_of(keys.meta).client
    for number, row in enumerate(rows[: RETAINED * 13 // 10]):
        key = {"Idempotency-Key": str(number)}
        post(server.http, f"/v1/streams/{name}", row, [1.8e9 + number], headers=key)
        if number >= RETAINED:
            sizes.append(sum(client.memory_usage(key, samples=0) or 0 for key in keys))
    return max(sizes)


def cost_of_a_sample(cluster, server, rows, alpha, streams):
    """Milliseconds of the server and of Redis, and the server's bytes for each cached stream."""
    ids = [f"d{len(rows[0])}-{alpha}-{number}" for number in range(streams)]
    for name in ids:
        create(server, name, alpha)
    metas = [keys_of(name).meta for name in ids]
    owners = [cluster.owner_of(meta).client for meta in metas[-5:]]

    def send(part, seq):
        key = {"Idempotency-Key": str(seq)}
        with ThreadPoolExecutor(4) as pool:
            list(
                pool.map(
                    lambda name: post(server.http, f"/v1/streams/{name}", part, headers=key), ids
                )
            )
        for client, meta in zip(owners, metas[-5:], strict=True):
            wait_until(lambda c=client, m=meta: c.hget(m, "saved") == b"%d-1" % seq, 90, 0.5)

    memory = psutil.Process(server.process.pid).memory_info
    resident = memory().rss
    send(rows[:RETAINED], RETAINED)
    cached = (memory().rss - resident) / streams
    groups = [server], cluster.nodes
    idle = [cpu_s(group) for group in groups]
    time.sleep(3)
    before, started = [cpu_s(group) for group in groups], time.monotonic()
    for seq in (RETAINED + 1, RETAINED + 2):
        send(rows[seq - 1], seq)
    idle_shares = [
        (b - a) * (time.monotonic() - started) / 3 for a, b in zip(idle, before, strict=True)
    ]
    spent = [cpu_s(g) - b - i for g, b, i in zip(groups, before, idle_shares, strict=True)]
    return *(1000 * seconds / (2 * streams) for seconds in spent), cached


def index_bytes(cluster, count=1_000_000):
    client = cluster.owner_of(INDEX).client
    before = client.info("memory")["used_memory"]
    for start in range(0, count, 10_000):
        client.zadd(INDEX, {f"plant-7.pump-{n:07}": 0 for n in range(start, start + 10_000)})
    return (client.info("memory")["used_memory"] - before) / count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=300)
    parser.add_argument("--nodes", type=int, nargs="+", default=[5, 20])
    options = parser.parse_args()
    print("| d | alpha | Redis KiB | Server KiB | Server ms a sample | Redis ms a sample |")
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisCluster(folder, replicas=False, on_disk=False) as cluster,
    ):
        for d, alpha in product(options.nodes, ("auto", 0.1)):
            # A new server, since one that has freed memory would not grow.
            with Server(folder, "--redis-url", cluster.url, env=SETTINGS) as server:
                rows = simulate.piecewise_stream("ggm", d=d, n=3 * RETAINED).X
                stored = full_bytes(cluster, server, rows, alpha) / 1024
                server_ms, redis_ms, cached = cost_of_a_sample(
                    cluster, server, rows, alpha, options.streams
                )
                sizes = f"{stored:.0f} | {cached / 1024:.0f}"
                print(f"| {d} | {alpha} | {sizes} | {server_ms:.1f} | {redis_ms:.2f} |")
        print(f"An id takes {index_bytes(cluster):.0f} bytes in an index of a million.")


if __name__ == "__main__":
    main()
