import numpy as np
import pandas as pd
import pytest

from driftgraph import InputError, OnlineGGM, TooLargeError, online
from tests.online.streams import assert_sound, chain, every_model, names, quiet

pytestmark = quiet


def frame(n, d=6):
    return pd.DataFrame(chain(n, d), columns=names(d))


def pairs(model):
    return {edge[:2] for edge in model.graph_.edges}


@every_model
def test_a_newcomer_joins_with_its_first_value_however_rows_are_batched(Model):
    X = frame(700)
    X.loc[:299, "x5"] = X.loc[100:449, "x0"] = np.nan
    params = {"new_nodes": "add", "expire_after": 200}
    model = Model(**params)
    for k, row in X.iterrows():
        model.partial_fit(row.dropna().to_dict())
        if k == 400:
            assert model.graph_.nodes == names(6)[1:]
            model = online.from_bytes(model.to_bytes())
    assert model.graph_.nodes == [*names(6)[1:], "x0"]
    assert model.to_bytes() == Model(**params).fit(X).to_bytes()
    assert ("x4", "x5") in pairs(model)
    assert_sound(model)


@every_model
def test_the_others_keep_their_edges(Model):
    model = Model().fit(frame(500))
    before = model.graph_.adjacency
    after = model.set_nodes(["x4", "new", "x1", "x0", "x3"]).graph_.adjacency
    np.testing.assert_allclose(
        after[np.ix_(*[[0, 2, 3, 4]] * 2)], before[np.ix_(*[[4, 1, 0, 3]] * 2)]
    )
    assert not after[1].any()
    assert_sound(model)
    assert_sound(model.partial_fit(chain(50, 5)))


def test_an_alert_outlives_its_node():
    X = frame(1500)
    X.loc[1000:, "x2"] *= -1
    model = OnlineGGM().fit(X)
    alerts = model.changes_
    assert "x2" in alerts[0].nodes
    assert online.from_bytes(model.set_nodes(["x0"]).to_bytes()).changes_ == alerts


def test_a_refused_sample_adds_no_node():
    model = OnlineGGM(new_nodes="add").fit(frame(20))
    before = model.to_bytes()
    with pytest.raises(InputError, match="too large"):
        model.partial_fit({"new": 1e200})
    with pytest.raises(TooLargeError):
        model.partial_fit(dict.fromkeys(map(str, range(1999)), 1.0))
    with pytest.raises(InputError, match="unexpected"):
        OnlineGGM().fit(frame(20)).partial_fit(frame(1, 7))
    assert model.to_bytes() == before
