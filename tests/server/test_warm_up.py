"""What a first start says while it compiles."""

import logging

import numba

from driftgraph import online
from driftgraph_app.server import warm_up


def test_compiling_is_reported_and_loading_is_not(monkeypatch, caplog):
    online.warm_up()
    caplog.set_level(logging.INFO, "driftgraph")
    warm_up.load_stream_kernels()
    assert not caplog.messages

    uncached = numba.njit(lambda: 1)
    monkeypatch.setattr(warm_up, "_steps", lambda: [online.warm_up, uncached])
    warm_up.load_stream_kernels()
    assert caplog.messages == ["compiling kernels, on the first start only: 2 of 2"]
