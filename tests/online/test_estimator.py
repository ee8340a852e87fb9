import copy
import os
import pickle
import subprocess
import sys
import threading
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numba.core import event
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from driftgraph import (
    DataWarning,
    InputError,
    OnlineGGM,
    OnlineSEM,
    ParameterError,
    TooLargeError,
    online,
)
from tests.online.streams import chain, every_model, every_operator, names, unprepared

COLUMNS = list("abcdef")


@every_model
@every_operator
def test_single_samples_pickles_and_copies_give_the_same_bits(Model, operator):
    X = chain(200, d=11)
    model = Model(**operator)
    for t, row in enumerate(X):
        model.partial_fit(row)
        if t % 30 == 0:
            copy.copy(model).partial_fit(row)
            model = pickle.loads(pickle.dumps(model))
    assert model.to_bytes() == Model(**operator).fit(X).to_bytes()


@every_model
def test_clone_and_fit_start_afresh(Model):
    model = Model(forgetting=0.9).fit(chain(50))
    twin = clone(model)
    assert repr(twin) == f"{Model.__name__}(forgetting=0.9)"
    assert not hasattr(twin, "graph_")
    with pytest.raises(NotFittedError):
        twin.score(chain(5))
    assert model.fit(chain(30, d=3)).to_bytes() == twin.fit(chain(30, d=3)).to_bytes()


@pytest.mark.parametrize(
    ("Model", "name"), [(OnlineGGM, "alpha"), (OnlineSEM, "alpha"), (online.OnlineSBM, "ridge")]
)
def test_a_grid_search_rejects_a_penalty_that_hides_the_graph(Model, name):
    pipeline = make_pipeline(StandardScaler(), Model())
    key = f"{Model.__name__.lower()}__{name}"
    search = GridSearchCV(pipeline, {key: [50.0, 0.05]}, cv=TimeSeriesSplit(2)).fit(chain(900))
    assert search.best_params_ == {key: 0.05}


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame, dict])
def test_frames_name_the_nodes_and_are_matched_by_name(Frame):
    X = chain(100)
    model = OnlineGGM().fit(Frame(dict(zip(COLUMNS, X[:50].T, strict=True))))
    model.partial_fit(Frame(dict(zip(COLUMNS[::-1], X[50:98, ::-1].T, strict=True))))
    model.partial_fit(dict(zip(COLUMNS, X[98], strict=True))).partial_fit(pd.Series(X[99], COLUMNS))
    assert list(model.feature_names_in_) == model.graph_.nodes == COLUMNS
    assert np.array_equal(model.matrix_, OnlineGGM().fit(X).matrix_)
    with pytest.raises(InputError, match=r"missing \['f'\]; unexpected \['g'\]"):
        model.partial_fit(Frame(dict(zip("abcdeg", X.T, strict=True))))


def test_arrays_give_no_feature_names():
    model = pickle.loads(pickle.dumps(OnlineGGM().fit(chain(20))))
    assert model.n_features_in_ == 6
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.ones(5), "5 columns, but the model has 6"),
        (np.ones((2, 2, 6)), "shape"),
        ([[1] * 6, [1] * 5], "row 1 has 5 values"),
        ([1, 2, 3, "x", 5, 6], "column 3 is 'x'"),
        (np.ones(6, dtype=complex), "real numbers"),
        (np.array([1, 2, 3, 4, 5, 1e151]), "too large"),
        ({"a": [1, 2], "b": [1]}, "column 'b' has 1 values"),
    ],
)
def test_bad_input_changes_nothing(X, message):
    model = OnlineGGM().fit(chain(20))
    before = model.to_bytes()
    with pytest.raises(InputError, match=message):
        model.partial_fit(X)
    assert model.to_bytes() == before


def test_a_refused_first_call_leaves_the_model_unfitted():
    model = OnlineGGM(transform="log")
    with pytest.raises(InputError, match="positive"):
        model.partial_fit([1, 0])
    with pytest.raises(TooLargeError, match="2,001 variables"):
        model.partial_fit(np.ones(2001))
    assert not hasattr(model, "n_samples_seen_")


@pytest.mark.parametrize(
    "bad",
    [
        {"alpha": -1},
        {"alpha": "0.1"},
        {"forgetting": 1.5},
        {"forgetting": np.nan},
        {"predict_steps": 0.5},
        {"method": "newton"},
        {"step_size": 0},
        {"transform": "diff"},
        {"center": False},
        {"false_alarm_interval": 1},
        {"beta": 1},
    ],
)
def test_set_params_on_a_live_model_is_all_or_nothing(bad):
    model = OnlineGGM().fit(chain(20))
    before = model.to_bytes()
    with pytest.raises(ParameterError, match=next(iter(bad))):
        model.set_params(correct_steps=3, **bad)
    assert model.to_bytes() == before


@every_model
def test_the_method_can_change_in_mid_stream(Model):
    X = chain(600)
    model = unprepared(Model, correct_steps=200).fit(X[:200])
    model.set_params(method="gradient", transform=None).partial_fit(X[200:400])
    model = online.from_bytes(model.set_params(method="coordinate").to_bytes()).partial_fit(X[400])
    np.testing.assert_allclose(
        model.matrix_, unprepared(Model, correct_steps=200).fit(X[:401]).matrix_, 0, 1e-6
    )


def test_assigning_a_parameter_takes_effect():
    model = OnlineGGM().fit(chain(100))
    model.alpha = 5
    assert not model.partial_fit(chain(5)).graph_.edges


@every_model
def test_a_started_model_is_an_empty_graph(Model):
    for nodes in ([], ["a", "b"]):
        model = online.from_bytes(Model().start(nodes).to_bytes())
        assert (model.graph_.nodes, model.graph_.edges, model.n_samples_seen_) == (nodes, [], 0)
        assert model.optimality_gap() < 1e-9


def test_gaps_are_reported_once_at_the_callers_line():
    model = OnlineGGM().fit(chain(20, d=2))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(3):
            model.partial_fit([1, None])
    assert [(w.category, w.filename) for w in caught] == [(DataWarning, __file__)]


def test_nothing_compiles_after_the_warm_up():
    online.warm_up()
    X = chain(400, d=4)
    frozen = np.frombuffer(X.tobytes()).reshape(X.shape)
    with event.install_recorder("numba:compile") as compilations:
        for Model in online.MODELS.values():
            model = Model(forgetting=1, correct_steps=np.int8(2)).start(names(4))
            for values in (
                frozen,
                np.asfortranarray(X),
                X[::2],
                X.astype("f4"),
                X.astype(int),
                X[:0],
            ):
                model.advance(values)
            model.set_params(method="gradient", step_size=np.float32(9)).advance(X)
            model.optimality_gap()
            model.score(X)
        assert model.n_samples_seen_ == 2200
    assert not compilations.buffer


def test_a_new_process_loads_the_kernels_and_nothing_heavy():
    online.warm_up()
    script = """if True:
        import sys, numba.core.event as event, driftgraph.online
        with event.install_recorder("numba:compile") as compilations:
            driftgraph.online.warm_up()
        print(len(compilations.buffer), {"sklearn", "pandas", "polars"} & set(sys.modules))"""
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ, text=True)
    assert output.strip() == "0 set()"


def test_threads_do_not_disturb_each_other():
    X = chain(2000, d=12)
    models = [OnlineGGM() for _ in range(3)]
    threads = [threading.Thread(target=model.fit, args=[X]) for model in models]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert {model.to_bytes() for model in models} == {OnlineGGM().fit(X).to_bytes()}


def test_a_model_registers_itself(monkeypatch):
    monkeypatch.setattr("driftgraph.online.estimator.MODELS", dict(online.MODELS))

    @dataclass(eq=False, repr=False)
    class Positive(OnlineSEM):
        nonnegative: bool = True
        name = "positive"

    model = online.from_bytes(Positive().fit(chain(300) * [1, -1, 1, 1, 1, 1]).to_bytes())
    assert type(model) is Positive
    assert model.weights().min() == 0 < model.weights().max()


def test_rows_are_put_in_the_order_of_their_times():
    times = pd.date_range("2024-01-01", periods=200, freq="h", name="time")
    frame = pd.DataFrame(chain(200), times, names(6))
    expected = OnlineGGM().fit(frame).to_bytes()
    as_text = frame.set_index(times.astype(str))[::-1]
    for given in frame[::-1], frame.sample(frac=1, random_state=0), as_text, as_text.reset_index():
        assert OnlineGGM().fit(given).to_bytes() == expected
    assert OnlineGGM().fit(frame[:100]).partial_fit(frame[:99:-1]).to_bytes() == expected


def test_a_clock_that_steps_back_moves_no_row():
    X, times = chain(200), 60.0 * np.r_[0:101, 41:140]
    expected = OnlineGGM().start(names(6))
    expected.advance(X, times)
    for cuts in [], [100, 102]:
        model = OnlineGGM().start(names(6))
        for rows in np.split(np.arange(200), cuts):
            model.partial_fit(X[rows], times=times[rows])
        assert model.to_bytes() == expected.to_bytes()
