"""Online models that are stored in mid-stream, just after a change that they have yet to report."""

import pickle

import numpy as np

from driftgraph import online
from tests.release.recordings import V1, V2

NODES = ["pump", "flow", "valve", "heat", "fan", "room"]
STORED_AT = 810
CASES = {
    "ggm": ("ggm", {}),
    "sem": ("sem", {}),
    "sbm": ("sbm", {}),
    "ggm gradient": ("ggm", {"method": "gradient"}),
    "sem fixed step": ("sem", {"method": "gradient", "step_size": 0.05, "nonnegative": True}),
    "sbm gradient": ("sbm", {"method": "gradient", "ridge": 0.5, "barrier": 2.0}),
    "ggm log_return": ("ggm", {"transform": "log_return"}),
    "sem diff": ("sem", {"transform": "diff"}),
    "ggm missing": ("ggm", {}),
    "sem missing": ("sem", {}),
    "ggm unscaled": ("ggm", {"standardize": False}),
    "sem uncentred": ("sem", {"center": False}),
    "ggm no memory": ("ggm", {"forgetting": 0.0, "center": False}),
    "ggm tuned": (
        "ggm",
        {"alpha": 0.2, "forgetting": 0.995, "correct_steps": 2, "false_alarm_interval": 5000},
    ),
    "sem penalty": ("sem", {"alpha": 0.05, "predict_steps": 0}),
    "ggm no alerts": ("ggm", {"false_alarm_interval": None}),
}
RECORDED_BY = {V1: list(CASES), V2: ["ggm", "sem", "sbm", "ggm gradient", "ggm missing"]}
_SINCE_V2 = {
    "ggm walks": ("ggm", {}),
    "ggm cycles": ("ggm", {"fdr": 0.01, "memory": 150}),
    "ggm penalty": ("ggm", {"alpha": 0.1}),
    "sem penalty diff": ("sem", {"alpha": 0.05, "transform": "diff"}),
    "ggm prepared penalty": ("ggm", {"alpha": 0.1, "prepare": True}),
    "ggm unprepared": ("ggm", {"prepare": False, "false_alarm_interval": None}),
    "ggm lags": ("ggm", {"lags": 2}),
    "sem lags penalty": ("sem", {"lags": 1, "alpha": 0.1}),
    "ggm some kinds": ("ggm", {"alert_kinds": ["edge", "relation", "stuck"]}),
    "ggm correlation": ("ggm", {"alert_kinds": "correlation"}),
    "sbm correlation": ("sbm", {"alert_kinds": "correlation"}),
    "ggm nodes": ("ggm", {"new_nodes": "add", "expire_after": 100}),
}
CASES |= _SINCE_V2
RECORDED_BY[V2] += _SINCE_V2
# The edges of the last wiring that are the strongest.
LAST_EDGES = {
    ("flow", "fan"),
    ("pump", "fan"),
    ("pump", "room"),
    ("heat", "room"),
    ("valve", "heat"),
}


def draw_rows():
    """Three wirings of 400 samples each."""
    rng = np.random.default_rng(0)
    chain = np.eye(6) + 0.9 * np.eye(6, k=1)
    orders = [0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5], [2, 0, 5, 4, 1, 3]
    return np.concatenate([(rng.normal(size=(400, 6)) @ chain)[:, k] for k in orders]).round(2)


def rows_of(case, rows):
    rows = np.cumsum(rows, axis=0) if "diff" in case or "walks" in case else np.array(rows)
    if "cycles" in case:
        rows += 5 * np.sin(2 * np.pi * np.arange(len(rows)) / 24)[:, None]
    if "lags" in case:
        rows[1:, 5] += 0.8 * rows[:-1, 0]
    if "missing" in case:
        rows.flat[7::53] = np.nan
    return np.exp(rows.cumsum(axis=0) / 100) if "log_return" in case else rows


def describe(model, rows):
    lagged = getattr(model, "lagged_graph_", None)
    return {
        "class": type(model).__name__,
        "params": model.get_params(),
        "resolved": getattr(model, "params_", {}),
        "preparation": dict(getattr(model, "preparation_", {})),
        "seen": model.n_samples_seen_,
        "names": getattr(model, "feature_names_in_", None),
        "matrix": model.matrix_,
        "covariance": model.covariance_,
        "location": model.location_,
        "weights": model.weights(),
        "edges": model.graph_.edges,
        "evidence": model.graph_.to_node_link()["edges"],
        "lagged": lagged and lagged.to_node_link()["edges"],
        "score": model.score(rows[:50]),
        "changes": [change.to_dict() for change in model.changes_],
    }


def go_on(model, rows):
    """The stored model as it opens, three rows later, and after the rest of the rows."""
    opened = describe(model, rows)
    soon = describe(model.partial_fit(rows[STORED_AT : STORED_AT + 3]), rows)
    ended = describe(model.partial_fit(rows[STORED_AT + 3 :]), rows)
    return {"opened": opened, "soon": soon, "ended": ended}


def _fill(model, case, rows):
    if "nodes" in case:  # One expires, after an alert has named it, and one joins.
        spare = np.where(np.arange(STORED_AT) < 500, rows[:STORED_AT, 5], np.nan)
        first = dict(zip(NODES[:5], rows[:STORED_AT].T, strict=False)) | {"spare": spare}
        model.partial_fit({name: column[:650] for name, column in first.items()})
        return model.partial_fit(dict(zip(NODES, rows[650:STORED_AT].T, strict=True)))
    if "missing" not in case:
        model.start(NODES)
    times = {"times": 3600.0 * np.arange(STORED_AT)} if "cycles" in case else {}
    return model.partial_fit(rows[:STORED_AT], **times)


def record(release):
    drawn, cases = draw_rows(), {}
    for case in RECORDED_BY[release]:
        (name, params), rows = CASES[case], rows_of(case, drawn)
        model = online.MODELS[name](**params)
        cases[case] = stored = {"unfitted": pickle.dumps(model)}
        _fill(model, case, rows)
        stored |= {"bytes": model.to_bytes(), "pickle": pickle.dumps(model)}
        if model.false_alarm_interval and model.forgetting:
            assert model.changes_, case
        stored["answers"] = go_on(model, rows)
    change = online.from_bytes(cases["ggm"]["bytes"]).changes_[0]
    return {"rows": drawn, "cases": cases, "change": pickle.dumps(change)}
