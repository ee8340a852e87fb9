import os
import tempfile
import uuid

import pytest
from hypothesis import settings

from tests.support.processes import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure():
    # Inherited by the parallel test processes and by the servers, which share few cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def server():
    """One server on its embedded store, with two job workers. Use stream ids of your own."""
    # Not under pytest's own folder, whose path can be too long for a Unix socket.
    with tempfile.TemporaryDirectory() as folder, Server(folder, "--job-workers", 2) as running:
        yield running


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def path():
    """Of a stream that does not exist yet."""
    return f"/v1/streams/s{uuid.uuid4().hex[:12]}"
