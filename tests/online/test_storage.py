import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from driftgraph import OnlineGGM, StateError, online
from driftgraph.online.stored import codec
from tests.online.streams import chain, every_model, unprepared


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.fixture(scope="module")
def stored():
    return OnlineGGM().fit(chain(100, d=3)).to_bytes()


def test_every_flipped_byte_and_every_cut_is_noticed(stored):
    for k in range(len(stored)):
        for damaged in (stored[:k], stored[:k] + bytes([stored[k] ^ 16]) + stored[k + 1 :]):
            with pytest.raises(StateError):
                online.from_bytes(damaged)


def test_a_newer_version_is_named(stored):
    with pytest.raises(StateError, match="format version 4"):
        online.from_bytes(sealed(stored[:4] + struct.pack("<I", 4) + stored[8:-4]))


@pytest.mark.parametrize(
    "fault",
    [
        {"model": "other"},
        {"model": ["ggm"]},
        {"params": {"alpha": -1}},
        {"params": {"unknown": 1}},
        {"params": []},
        {"resolved": {"alpha": -1}},
        {"kinds": {"preparation": "transform", "model": "incidents", "detector": "incidents"}},
        {"kinds": {}},
        {"fields": {"moments.other": 0}},
        {"fields": 3},
        {"nodes": ["a", "b"]},
        {"nodes": ["a", "a", "b"]},
        {"nodes": [1, 2, 3]},
    ],
)
def test_a_sound_checksum_does_not_excuse_a_bad_header(stored, fault):
    with pytest.raises(StateError):
        online.from_bytes(codec.encode(codec.decode(stored)._replace(**fault)))


@every_model
@pytest.mark.parametrize("method", ["coordinate", "gradient"])
@pytest.mark.filterwarnings("error")
def test_any_forged_number_is_refused_or_harmless(Model, method):
    X = chain(150, d=3)
    X[110, 0] = np.nan
    parts = codec.decode(Model(method=method).fit(X[:100]).to_bytes())
    refused = 0
    ends = np.cumsum(list(parts.fields.values()))
    # Every model has the same detector, so the six cases share its numbers out among them.
    shared = np.repeat([name.startswith("detector.") for name in parts.fields], np.diff([0, *ends]))
    turn = 2 * sorted(online.MODELS).index(Model.name) + (method == "gradient")
    # Of a long field, such as a window of errors, its first numbers stand for the rest.
    for k in (k for a, b in zip([0, *ends], ends, strict=False) for k in range(a, min(b, a + 6))):
        for value in (
            ()
            if shared[k] and (k - shared.argmax()) % 6 != turn
            else (np.nan, np.inf, -1, 0, 1e300)
        ):
            state = parts.state.copy()
            state[k] = value
            try:
                model = online.from_bytes(codec.encode(parts._replace(state=state)))
            except StateError:
                refused += 1
                continue
            assert np.isfinite(model.advance(X[100:])[:3]).all()
            assert np.isfinite(model.optimality_gap())
            online.from_bytes(model.to_bytes())
    assert refused > 100


@every_model
def test_the_state_is_half_vectorised(Model):
    model = unprepared(Model, false_alarm_interval=None).fit(chain(10, d=100))
    assert len(model.to_bytes()) < 8 * (1.5 * 100**2 + 15 * 100)  # Three triangles.


def test_version_1_still_loads_and_goes_on():
    X = chain(900, d=3)
    X[500:, 0] *= -1
    model = online.from_bytes((Path(__file__).parent / "version_1.bin").read_bytes())
    expected = OnlineGGM(alpha=0.1, prepare=False).fit(X)
    assert model.n_samples_seen_ == 800
    model.partial_fit(X[800:])
    assert [500 < change.seq < 800 for change in model.changes_] == [True]
    assert model.params_ == expected.params_
    np.testing.assert_allclose(model.matrix_, expected.matrix_, 1e-6)
    np.testing.assert_allclose(model.covariance_, expected.covariance_, 1e-6)


def test_a_stream_that_was_stored_unprepared_stays_so_until_it_is_moved():
    model = online.from_bytes((Path(__file__).parent / "version_1.bin").read_bytes())
    for change in {"alpha": 0.2}, {"forgetting": 0.995}, {"fdr": 0.1}:
        model = online.from_bytes(model.set_params(**change).to_bytes())
        assert model.prepare == "auto" and not model.params_["prepare"]
    for change in {"alpha": "auto"}, {"prepare": True}:
        assert online.from_bytes(model.to_bytes()).set_params(**change).params_["prepare"]
