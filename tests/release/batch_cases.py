"""Batch and Ising estimators: their pickles, and their unprepared results for given penalties."""

import pickle

import numpy as np
import polars as pl

import driftgraph
from tests.release.recordings import V1, V2

NODES = ["pump", "flow", "valve", "heat", "fan"]
STATIC, LATENT = "GraphicalLasso", "LatentGraphicalLasso"
TGL, LTGL = "TimeGraphicalLasso", "LatentTimeGraphicalLasso"
CVN, ISING = "CovariateVaryingNetwork", "TimeVaryingIsing"
ESTIMATORS = [STATIC, LATENT, TGL, LTGL, CVN, ISING]
_TIED = {"alpha": 0.1, "beta": 0.05}
_HIDDEN = _TIED | {"tau": 0.2, "eta": 0.1}
# Each case's estimator, penalties and options, and kind of input.
GIVEN = {
    "glasso": (STATIC, {"alpha": 0.1}, "array"),
    "glasso unscaled": (STATIC, {"alpha": 0.1, "standardize": False, "center": "none"}, "frame"),
    "glasso missing": (STATIC, {"alpha": 0.1}, "missing"),
    "glasso walks": (STATIC, {"alpha": 0.1}, "walks"),
    "glasso skewed": (STATIC, {"alpha": 0.1}, "skewed"),
    "latent": (LATENT, {"alpha": 0.1, "tau": 0.2}, "frame"),
    **{
        f"tgl {psi}": (TGL, _TIED | {"psi": psi}, "array")
        for psi in ("l1", "laplacian", "group", "max", "node")
    },
    "tgl dates": (TGL, _TIED, "dates"),
    "tgl missing": (TGL, _TIED, "missing"),
    "tgl diff": (TGL, _TIED | {"transform": "diff"}, "walks"),
    "tgl log": (TGL, _TIED | {"transform": "log"}, "skewed"),
    "ltgl": (LTGL, _HIDDEN, "frame"),
    "ltgl smooth": (LTGL, _HIDDEN | {"psi": "group", "phi": "laplacian"}, "dates"),
    "cvn": (CVN, _TIED, "covariates"),
    "cvn lambdas": (CVN, {"lambda1": 6.0, "lambda2": 2.0, "weights": "full"}, "frame"),
    "cvn gammas": (CVN, {"gamma1": 0.15, "gamma2": 0.03}, "covariates"),
    "ising": (ISING, {"alpha": 2e-3, "tau": 0.01, "width": 12}, "binary"),
    "ising box": (ISING, {"alpha": 2e-3, "tau": 0, "width": 12, "kernel": "box"}, "binary"),
}
FROM_COVARIANCES = ["glasso", "latent", "tgl l1", "ltgl", "cvn"]
AUTOMATIC = {
    "auto glasso": (STATIC, {}, "frame"),
    "auto latent": (LATENT, {}, "frame"),
    "auto tgl": (TGL, {}, "dates"),
    "auto ltgl": (LTGL, {}, "frame"),
    "auto cvn": (CVN, {}, "covariates"),
    "auto ising": (ISING, {}, "binary"),
}
_PRIORS = (1 + np.eye(5, k=2) + np.eye(5, k=-2)).tolist()
PREPARED = {
    "prepared walks": (STATIC, {}, "walks"),
    "prepared missing": (STATIC, {"edge_penalties": _PRIORS}, "missing"),
    "prepared skewed": (LATENT, {"alpha": 0.1, "tau": 0.2, "prepare": True}, "skewed"),
    "prepared lags": (STATIC, {"lags": 2}, "lagged"),
    "prepared tgl": (TGL, _TIED | {"prepare": True, "lags": 1, "fdr": 0.1}, "lagged"),
    "prepared panel": (TGL, {}, "panel"),
    "prepared cvn": (CVN, _TIED | {"prepare": True}, "frame"),
    "prepared ising": (ISING, {}, "long binary"),
}
CASES = GIVEN | AUTOMATIC | PREPARED
RECORDED_BY = {
    V1: [*GIVEN, *AUTOMATIC],
    V2: ["glasso walks", "ltgl", "cvn lambdas", "ising", *AUTOMATIC, *PREPARED],
}
# These depend on the solver's path, or are fixed only up to a sign or a tie.
INCIDENTAL = {"n_iter_", "search_path_", "loadings_", "patterns_", "time_courses_", "clusters_"}


def draw_rows():
    """Two wirings of 120 rows each, under one hidden factor."""
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(240, 5))
    rows[:120, 1] += 1.5 * rows[:120, 0]
    rows[120:, 1] += 1.5 * rows[120:, 2]
    rows[:, 4] -= rows[:, 3]
    return ((rows + rng.normal(size=(240, 1))) * [1, 2, 1, 3, 1] + 0.5).round(2)


def input_of(case, rows):
    rows, window, kind = np.array(rows), np.arange(240) // 60, CASES[case][2]
    frame, gapped = pl.DataFrame(rows, schema=NODES), rows.copy()
    gapped.flat[3::17] = np.nan
    lagged = rows.copy()
    lagged[1:, 4] += 2 * rows[:-1, 0]
    return {
        "array": (rows, window),
        "frame": (frame, np.array(["spring", "summer", "autumn", "winter"])[window]),
        "missing": (gapped, window),
        "walks": (rows.cumsum(axis=0), window),
        "skewed": (np.exp(rows / 4), window),
        "dates": (frame, np.datetime64("2024-01-01") + np.array([0, 7, 14, 42])[window]),
        "covariates": (frame, {"site": np.where(window < 2, "north", "south"), "dose": window % 2}),
        "binary": (rows[::6, :4] > 0.5, None),
        "long binary": (rows[:120, :3] > 0.5, None),
        "lagged": (lagged, window),
        "panel": (frame, window),
    }[kind]


def per_row(case):
    """The further arguments of `fit` and `score`."""
    row = np.arange(240)
    panel = {"subjects": row % 4, "times": row // 4, "sample_weight": 1 + row % 3}
    return panel if CASES[case][2] == "panel" else {}


def build(case):
    name, params, _ = CASES[case]
    tight = {"tol": 1e-6 if name == ISING else 1e-8, "max_iter": 100_000} if case in GIVEN else {}
    return getattr(driftgraph, name)(**params, **tight)


def fit_covariances(model, case, rows):
    groups = np.reshape(rows, (1 if CASES[case][0] in (STATIC, LATENT) else 4, -1, 5))
    covariances = np.array([np.cov(group.T) for group in groups])
    return model.fit_covariances(covariances, [len(g) for g in groups], nodes=NODES)


def plain(value):
    if isinstance(value, driftgraph.Graph):
        tested = value.to_node_link()["edges"]
        return {"nodes": value.nodes, "edges": plain(value.edges), "evidence": tested}
    if hasattr(value, "to_dicts"):  # Change points, or the edges of covariates.
        return plain(value.to_frame().to_dicts())
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(name): plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def attributes(model, names=None):
    if names is None:
        public = (name for name in dir(model) if name.endswith("_") and name[0] != "_")
        # A finding is put into words when it is read.
        names = [name for name in public if name != "finding_" and hasattr(model, name)]
    return {name: plain(getattr(model, name)) for name in names}


def describe_answer(answer):
    """A comparison or a bootstrap."""
    if hasattr(answer, "inclusion"):
        names = ["nodes", "weights", "low", "high", "inclusion", "strength", "n", "scheme"]
        more = {"graphs": plain(answer.estimator.graphs_)}
    else:
        names = ["before", "after", "edges", "nodes", "p_value", "detectable", "cautions"]
        more = {}
    return attributes(answer, names) | more | {"frame": plain(answer.to_frame().to_dicts())}


def _answers(rows):
    frame, window = input_of("auto tgl", rows)
    subjects = [rows[start : start + 30] for start in range(0, 240, 30)]
    resampling = {"n": 20, "random_state": 0, "n_jobs": 1}
    return {
        "compare": driftgraph.compare(frame[:120], frame[120:]),
        "compare subjects": driftgraph.compare(subjects[:4], subjects[4:], paired=True),
        "bootstrap": driftgraph.bootstrap(build("auto glasso"), frame, **resampling),
        "bootstrap tgl": driftgraph.bootstrap(build("auto tgl"), frame, window, **resampling),
        "bootstrap ising": driftgraph.bootstrap(
            build("ising"), *input_of("ising", rows), **resampling
        ),
    }


def record(release):
    rows, cases = draw_rows(), {}
    for case in RECORDED_BY[release]:
        model, (X, y) = build(case), input_of(case, rows)
        stored = cases[case] = {"unfitted": pickle.dumps(model), "params": model.get_params()}
        stored["fitted"] = pickle.dumps(model.fit(X, y, **per_row(case)))
        assert model.converged_, case
        stored |= {"attributes": attributes(model), "score": model.score(X, y, **per_row(case))}
        # By now it also holds what it computes on first use.
        stored["used"] = pickle.dumps(model)
        if CASES[case][0] == CVN:
            stored["between"] = plain(model.interpolate([5, 5, 0, 0]))
    graph = pickle.loads(cases["tgl dates" if release == V1 else "auto tgl"]["fitted"]).graphs_[0]
    recording = {
        "rows": rows,
        "cases": cases,
        "graph": {
            "pickle": pickle.dumps(graph),
            "edges": pickle.dumps(graph.edges),
            "node_link": graph.to_node_link(),
        },
    }
    if release == V1:
        fitted = {case: fit_covariances(build(case), case, rows) for case in FROM_COVARIANCES}
        return recording | {"covariances": {case: attributes(fitted[case]) for case in fitted}}
    answers = {
        name: {"pickle": pickle.dumps(answer), "holds": describe_answer(answer)}
        for name, answer in _answers(rows).items()
    }
    return recording | {"answers": answers}
