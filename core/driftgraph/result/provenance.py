"""What a paper needs to say of a result: its methods, and whom to cite."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from driftgraph.version import __version__

# Each method in words, and the papers that it follows.
_METHODS = {
    "glasso": ("A Gaussian graphical model was fitted by the graphical lasso", ["friedman"]),
    "latent": (
        "A Gaussian graphical model with hidden factors was fitted as a sparse less a low-rank "
        "precision matrix",
        ["chandrasekaran"],
    ),
    "tgl": ("A graph for each period was fitted by the time-varying graphical lasso", ["hallac"]),
    "ltgl": (
        "A graph for each period was fitted by the latent time-varying graphical lasso",
        ["tomasi"],
    ),
    "cvn": ("A graph for each group was fitted as a covariate-varying network", ["dijkstra"]),
    "ising": ("A sparse, low-rank, time-varying Ising model was fitted", ["hirayama"]),
    "changes": (
        "Changes in the partial correlations, the common factor and the scale were sought in "
        "windows of many lengths, with a limit from permuting blocks of rows. Each regime's graph "
        "was fitted by the graphical lasso",
        ["friedman"],
    ),
    "compare": (
        "The partial correlations of the two sides were compared on Fisher's scale, and the test "
        "was calibrated by permuting rows, blocks of rows or subjects",
        ["westfall"],
    ),
}
_PAPERS = {
    "benjamini": "Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical "
    "and powerful approach to multiple testing. J. R. Stat. Soc. B 57, 289–300.",
    "blondel": "Blondel, Guillaume, Lambiotte and Lefebvre (2008). Fast unfolding of communities "
    "in large networks. J. Stat. Mech., P10008.",
    "chandrasekaran": "Chandrasekaran, Parrilo and Willsky (2012). Latent variable graphical model "
    "selection via convex optimization. Ann. Statist. 40, 1935–1967.",
    "dijkstra": "Dijkstra, Godt and Foraita (2024). Inferring high-dimensional dynamic networks "
    "changing with multiple covariates. arXiv.",
    "epskamp": "Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their "
    "accuracy: a tutorial paper. Behav. Res. Methods 50, 195–212.",
    "friedman": "Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with "
    "the graphical lasso. Biostatistics 9, 432–441.",
    "hallac": "Hallac, Park, Boyd and Leskovec (2017). Network inference via the time-varying "
    "graphical lasso. KDD '17.",
    "hirayama": "Hirayama, Hyvärinen and Ishii (2016). Sparse and low-rank matrix regularization "
    "for learning time-varying Markov networks. Machine Learning 105.",
    "olsson": "Olsson (1979). Maximum likelihood estimation of the polychoric correlation "
    "coefficient. Psychometrika 44, 443–460.",
    "tomasi": "Tomasi, Tozzo, Salzo and Verri (2018). Latent variable time-varying network "
    "inference. KDD '18.",
    "westfall": "Westfall and Young (1993). Resampling-based multiple testing. Wiley.",
}


def provenance_of(
    facts: Mapping[str, Any],
    tested: bool,
    source: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """`facts` are a `Result`'s. `source` names the data, and `settings` say how it was read."""
    (method, papers), params, cited = _METHODS[facts["model"]], facts["params"], {}

    def citing(*keys: str) -> str:
        cited.update(dict.fromkeys(keys))
        return f"({'; '.join(_PAPERS[key].split(').')[0].replace(' (', ', ') for key in keys)})"

    text = [f"{len(facts['nodes']):,} variables were analysed with driftgraph {__version__}."]
    if transform := params.get("transform"):
        text.append(f"They were transformed by {transform.replace('_', ' ')}.")
    text += filter(None, [facts.get("preparation", {}).get("summary")])
    if "cuts of a Gaussian" in text[-1]:
        text.append(f"Their correlations are polychoric or polyserial {citing('olsson')}.")
    text.append(f"{method} {citing(*papers)}.")
    if searched := facts.get("searched"):
        chosen = (f"{k} = {x if isinstance(x := params[k], str) else f'{x:.3g}'}" for k in searched)
        text.append(f"The penalties were chosen from the data: {', '.join(chosen)}.")
    if tested:
        rate = f"{100 * params.get('fdr', 0.05):g}% {citing('benjamini')}"
        text.append(f"Edges were tested at a false discovery rate of {rate}.")
    else:
        text.append("The edges are those that the penalties left, and were not tested.")
    if "subjects" in facts:
        text.append("Each subject's graph was shrunk towards the population's by empirical Bayes.")
    if drawn := facts.get("bootstrap"):
        text.append(f"The fit was repeated on {drawn['n']:,} resamples of {drawn['scheme']}.")
    if "stability" in facts:
        text.append(f"Centralities were checked by dropping cases {citing('epskamp')}.")
    text.append(f"Communities are Louvain's, among the positive edges {citing('blondel')}.")
    return {
        "version": __version__,
        "source": source,
        "settings": {"model": facts["model"], **params, **(settings or {})},
        "cite": [_PAPERS[key] for key in cited],
        "methods": " ".join(text),
    }
