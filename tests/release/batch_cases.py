"""Batch and Ising estimators: their pickles, and their results for given penalties."""

import pickle

import numpy as np
import polars as pl

import driftgraph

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
CASES = GIVEN | AUTOMATIC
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
    return {
        "array": (rows, window),
        "frame": (frame, np.array(["spring", "summer", "autumn", "winter"])[window]),
        "missing": (gapped, window),
        "walks": (rows.cumsum(axis=0), window),
        "skewed": (np.exp(rows / 4), window),
        "dates": (frame, np.datetime64("2024-01-01") + np.array([0, 7, 14, 42])[window]),
        "covariates": (frame, {"site": np.where(window < 2, "north", "south"), "dose": window % 2}),
        "binary": (rows[::6, :4] > 0.5, None),
    }[kind]


def build(case):
    name, params, _ = CASES[case]
    tight = {"tol": 1e-6 if name == ISING else 1e-8, "max_iter": 100_000} if params else {}
    return getattr(driftgraph, name)(**params, **tight)


def fit_covariances(case, rows):
    groups = np.reshape(rows, (1 if CASES[case][0] in (STATIC, LATENT) else 4, -1, 5))
    covariances = np.array([np.cov(group.T) for group in groups])
    return build(case).fit_covariances(covariances, [len(g) for g in groups], nodes=NODES)


def plain(value):
    if isinstance(value, driftgraph.Graph):
        return {"nodes": value.nodes, "edges": plain(value.edges)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(name): plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def attributes(model, names=None):
    names = names or [name for name in dir(model) if name.endswith("_") and name[0] != "_"]
    return {name: plain(getattr(model, name)) for name in names}


def record():
    rows, cases = draw_rows(), {}
    for case in CASES:
        model, (X, y) = build(case), input_of(case, rows)
        stored = cases[case] = {"unfitted": pickle.dumps(model), "params": model.get_params()}
        stored["fitted"] = pickle.dumps(model.fit(X, y))
        assert model.converged_, case
        stored |= {"attributes": attributes(model), "score": model.score(X, y)}
        # By now it also holds what it computes on first use.
        stored["used"] = pickle.dumps(model)
        if CASES[case][0] == CVN:
            stored["between"] = plain(model.interpolate([5, 5, 0, 0]))
    graph = pickle.loads(cases["tgl dates"]["fitted"]).graphs_[0]
    return {
        "rows": rows,
        "cases": cases,
        "covariances": {case: attributes(fit_covariances(case, rows)) for case in FROM_COVARIANCES},
        "graph": {
            "pickle": pickle.dumps(graph),
            "edges": pickle.dumps(graph.edges),
            "node_link": graph.to_node_link(),
        },
    }
