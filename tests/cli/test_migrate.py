"""From a single Redis to a cluster, with the jobs staying behind."""

import pytest

from driftgraph import DriftgraphError
from driftgraph_app.cli.migrate import migrate
from tests.jobs.calls import body_of, result_of, submit
from tests.redis.test_health import fault_at
from tests.support.processes import RedisServer, Server
from tests.support.streams import assert_state_equals, correlated, fitted, ok, post, rewired
from tests.support.topologies import RedisCluster


def test_streams_move_whole_and_go_on(tmp_path, capsys):
    rows, key = rewired(1500), {"Idempotency-Key": "last"}
    paths = [f"/v1/streams/m{number}" for number in range(6)]
    with (
        RedisServer(tmp_path) as single,
        RedisCluster(tmp_path, replicas=False) as cluster,
        Server(tmp_path, "--redis-url", single.url, "--job-workers", 1) as old,
        Server(
            tmp_path, "--redis-url", cluster.url, env={"DRIFTGRAPH_JOBS_REDIS_URL": single.url}
        ) as new,
    ):
        assert "redis+cluster://" in fault_at(cluster.nodes[0].url)
        for path in paths:
            post(old.http, path, rows[:2800])
        ok(old.http.put("/v1/streams/empty"), 201)
        migrate(single.url, cluster.url)
        post(old.http, paths[0], rows[2800:2900], headers=key)
        migrate(single.url, cluster.url)
        assert capsys.readouterr().out.splitlines()[-1] == "1 streams copied, 6 already there"

        assert all(node.client.dbsize() for node in cluster.nodes)
        assert ok(new.http.get("/v1/streams")) == ok(old.http.get("/v1/streams"))
        assert ok(new.http.get("/v1/incidents")) == ok(old.http.get("/v1/incidents"))
        for part in ("changes", "incidents", "incidents/1", "history", "state", "state?at=2750"):
            for path in paths[:2]:
                assert ok(new.http.get(f"{path}/{part}")) == ok(old.http.get(f"{path}/{part}"))
        assert post(new.http, paths[0], rows[2800:2900], headers=key)["seq"] == 2900
        post(new.http, paths[0], rows[2900:])
        with pytest.raises(DriftgraphError, match="1 could not be copied"):
            migrate(single.url, cluster.url)
        assert_state_equals(new.http, paths[0], fitted(rows))

        job = body_of("glasso", {"alpha": 0.1}, correlated(50), None)
        assert result_of(new.http, submit(new.http, job))["graphs"]
        single.kill()
        assert "for jobs" in ok(new.http.get("/readyz"))["detail"]
        assert post(new.http, paths[1], rows[:1])["seq"] == 2801
