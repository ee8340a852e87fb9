import pytest

from tests.support.processes import RedisServer, Server


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture(scope="module")
def replicas(store):
    env = {"DRIFTGRAPH_REDIS_URL": store.url, "DRIFTGRAPH_RETAINED_SAMPLES": 200}
    with Server(store.folder, env=env) as first, Server(store.folder, env=env) as second:
        yield first, second
