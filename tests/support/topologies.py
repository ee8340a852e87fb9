"""A real Redis Cluster, and a real primary behind Sentinels. Each primary has one replica."""

from contextlib import ExitStack, suppress

import redis

from tests.support.processes import RedisServer, free_port, wait_until

SLOTS = 16384
# Without a disk, so that a killed primary's writes live on only in its replica.
_REPLICATED = "--appendonly", "no", "--repl-diskless-sync-delay", 0, "--dbfilename", "sync.rdb"


def replication(node):
    return node.client.info("replication")


def is_in_step(replica):
    return replication(replica).get("master_link_status") == "up"


def cut_off(replica):
    """Stop its replication, as a network fault would, until `reconnect`."""
    replica.client.config_set("masterauth", "wrong")
    replica.client.client_kill_filter(_type="master")


def reconnect(replica):
    replica.client.config_set("masterauth", "")


class _Topology(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.nodes = folder, []

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def _add(self, *args):
        self.nodes.append(node := self.enter_context(RedisServer(self.folder, *_REPLICATED, *args)))
        return node

    def primaries(self):
        return [node for node in self.nodes if replication(node)["role"] == "master"]

    def replica_of(self, primary):
        return next(n for n in self.nodes if replication(n).get("master_port") == primary.port)

    def kill_primary(self, primary, before=lambda: None):
        """Its replica has missed all that happened in `before()`. The dead one then rejoins."""
        heir = self.replica_of(primary)
        cut_off(heir)
        before()
        primary.kill()
        wait_until(lambda: replication(heir)["role"] == "master", 90, 0.1)
        reconnect(heir)
        primary.start()
        wait_until(lambda: is_in_step(primary), 90, 0.1)


class RedisCluster(_Topology):
    def __init__(self, folder, replicas=True, on_disk=None):
        """Unless told otherwise, its nodes have append-only files if they have no replicas."""
        super().__init__(folder)
        self._count = 6 if replicas else 3
        self._on_disk = not replicas if on_disk is None else on_disk

    def _start(self):
        flags = "--cluster-enabled", "yes", "--cluster-node-timeout", 2000
        flags += "--cluster-replica-validity-factor", 0, "--cluster-allow-replica-migration", "no"
        flags += "--appendonly", "yes" if self._on_disk else "no", "--appendfsync", "no"
        for number in range(self._count):
            node = self._add(*flags, "--cluster-port", bus := free_port())
            node.id = _cluster(node, "MYID").decode()
            if number < 3:
                _cluster(node, "ADDSLOTSRANGE", SLOTS * number // 3, SLOTS * (number + 1) // 3 - 1)
            _cluster(node, "SET-CONFIG-EPOCH", number + 1)
            for earlier in self.nodes[:-1]:
                _cluster(earlier, "MEET", "127.0.0.1", node.port, bus)
        for primary, replica in zip(self.nodes, self.nodes[3:], strict=False):
            wait_until(lambda p=primary, r=replica: _knows(r, p))
            _cluster(replica, "REPLICATE", primary.id)
        wait_until(lambda: all(map(is_in_step, self.nodes[3:])) and all(map(self._ok, self.nodes)))
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{n.port}" for n in self.nodes[:2])

    def _ok(self, node):
        replicas = _cluster(node, "NODES").count(b"slave")
        return b"cluster_state:ok" in _cluster(node, "INFO") and replicas == self._count - 3

    def slot_of(self, key):
        return _cluster(self.nodes[0], "KEYSLOT", key)

    def owner_of(self, key):
        slot = self.slot_of(key)
        for node in self.primaries():
            for first, last, (_, port, *_), *_ in _cluster(node, "SLOTS"):
                if first <= slot <= last and port == node.port:
                    return node
        raise AssertionError(f"no node serves {key}")

    def migrate(self, key, meanwhile=lambda: None):
        """Move this key's slot as redis-cli does, but key by key, with `meanwhile()` after each."""
        slot, source = self.slot_of(key), self.owner_of(key)
        target, *others = (node for node in self.primaries() if node is not source)
        _cluster(target, "SETSLOT", slot, "IMPORTING", source.id)
        _cluster(source, "SETSLOT", slot, "MIGRATING", target.id)
        while keys := _cluster(source, "GETKEYSINSLOT", slot, 1):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 10_000)
            meanwhile()
        for node in (target, source, *others):
            _cluster(node, "SETSLOT", slot, "NODE", target.id)


def _cluster(node, *words):
    # In two words, redis-py leaves the reply as it is.
    return node.client.execute_command("CLUSTER", *words)


def _knows(node, other):
    return other.id.encode() in _cluster(node, "NODES")


class _Sentinel(RedisServer):
    def __init__(self, folder, primary):
        super().__init__(folder)
        self._lines = [
            "bind 127.0.0.1",
            f"port {self.port}",
            f"sentinel monitor streams 127.0.0.1 {primary.port} 2",
            "sentinel down-after-milliseconds streams 1500",
            "sentinel failover-timeout streams 5000",
        ]

    def start(self):
        self.folder.mkdir(parents=True)
        (self.folder / "sentinel.conf").write_text("\n".join([*self._lines, ""]))
        self._spawn([self.program(), "sentinel.conf", "--sentinel"])
        return self.wait_ready()

    def knows_all(self):
        with suppress(redis.ResponseError):
            seen = self.client.sentinel_master("streams")
            return (seen["num-slaves"], seen["num-other-sentinels"]) == (1, 2)


class Sentinels(_Topology):
    def _start(self):
        primary = self._add()
        replica = self._add("--replicaof", "127.0.0.1", primary.port)
        wait_until(lambda: is_in_step(replica))
        self.sentinels = [self.enter_context(_Sentinel(self.folder, primary)) for _ in range(3)]
        wait_until(lambda: all(each.knows_all() for each in self.sentinels), interval=0.1)
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in self.sentinels)
        self.url = f"redis+sentinel://{hosts}/streams"

    def owner_of(self, key):
        (primary,) = self.primaries()
        return primary

    def kill_primary(self, primary, before=lambda: None):
        # Sentinel would take some ten seconds to tell the returning server its new role.
        primary.args = *_REPLICATED, "--replicaof", "127.0.0.1", self.replica_of(primary).port
        super().kill_primary(primary, before)
