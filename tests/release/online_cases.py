"""Online models that are stored in mid-stream, just after a change that they have yet to report."""

import pickle

import numpy as np

from driftgraph import online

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


def draw_rows():
    """Three wirings of 400 samples each."""
    rng = np.random.default_rng(0)
    chain = np.eye(6) + 0.9 * np.eye(6, k=1)
    orders = [0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5], [2, 0, 5, 4, 1, 3]
    return np.concatenate([(rng.normal(size=(400, 6)) @ chain)[:, k] for k in orders]).round(2)


def rows_of(case, rows):
    rows = np.cumsum(rows, axis=0) if "diff" in case else np.array(rows)
    if "missing" in case:
        rows.flat[7::53] = np.nan
    return np.exp(rows.cumsum(axis=0) / 100) if "log_return" in case else rows


def describe(model, rows):
    return {
        "class": type(model).__name__,
        "params": model.get_params(),
        "seen": model.n_samples_seen_,
        "names": getattr(model, "feature_names_in_", None),
        "matrix": model.matrix_,
        "covariance": model.covariance_,
        "location": model.location_,
        "weights": model.weights(),
        "edges": model.graph_.edges,
        "score": model.score(rows[:50]),
        "changes": [change.to_dict() for change in model.changes_],
    }


def go_on(model, rows):
    """The stored model as it opens, and after the rest of the rows."""
    opened = describe(model, rows)
    deviation, surprise, edges, changes = model.advance(rows[STORED_AT:1000])
    model.partial_fit(rows[1000:])
    trace = [deviation[::20], surprise[::20], edges[::20], len(changes)]
    return {"opened": opened, "trace": trace, "ended": describe(model, rows)}


def record():
    drawn, cases = draw_rows(), {}
    for case, (name, params) in CASES.items():
        model, rows = online.MODELS[name](**params), rows_of(case, drawn)
        cases[case] = stored = {"unfitted": pickle.dumps(model)}
        if "missing" not in case:
            model.start(NODES)
        model.partial_fit(rows[:STORED_AT])
        stored |= {"bytes": model.to_bytes(), "pickle": pickle.dumps(model)}
        stored["answers"] = go_on(model, rows)
        if model.false_alarm_interval and model.forgetting:
            assert model.changes_[0].seq < STORED_AT < model.changes_[-1].seq, case
    change = online.from_bytes(cases["ggm"]["bytes"]).changes_[0]
    return {"rows": drawn, "cases": cases, "change": pickle.dumps(change)}
