"""Which penalties a result says were searched."""

import numpy as np
import pytest

from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.run import Fit

VALUES = np.random.default_rng(0).standard_normal((60, 3))


@pytest.mark.parametrize(
    ("model", "params", "searched"),
    [
        ("cvn", {}, ["alpha", "beta"]),
        ("cvn", {"lambda1": None, "gamma2": None}, ["alpha", "beta"]),
        *[("cvn", {n: v}, ["beta"]) for n in ("alpha", "lambda1", "gamma1") for v in (0, 0.5)],
        *[("cvn", {n: v}, ["alpha"]) for n in ("beta", "lambda2", "gamma2") for v in (0, 0.5)],
        ("cvn", {"lambda1": 0.0, "lambda2": 0.0}, []),
        ("tgl", {"beta": 0}, ["alpha"]),
        ("ising", {"alpha": 0.01, "tau": 0}, ["width"]),
    ],
)
def test_a_penalty_given_under_any_name_is_not_searched_even_at_zero(model, params, searched):
    values = np.sign(VALUES) if model == "ising" else VALUES
    groups = {} if model == "ising" else {"window": np.arange(60) // 30}
    result = Fit(FitRequest(model, params, ["a", "b", "c"], values, groups=groups)).run()
    assert result.facts["searched"] == searched
