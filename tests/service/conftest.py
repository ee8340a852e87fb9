import uuid

import pytest


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def path():
    return f"/v1/streams/s{uuid.uuid4().hex[:12]}"
