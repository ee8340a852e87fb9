"""What each batch model is and can do. This imports nothing slow, so that any process may ask."""

from __future__ import annotations

from typing import Literal, NamedTuple

from driftgraph.options import options_of


class Traits(NamedTuple):
    name: str
    estimator: str  # the name of its class
    title: str
    graph_per: Literal["table", "time", "group", "row", "regime"]
    weight: str = "partial correlation"
    binary: bool = False  # whether it is made for yes-or-no variables
    panels: bool = True  # whether it takes subjects, weights and times beside its labels

    def takes(self, option: str) -> bool:
        return any(each.name == option for each in options_of([self.name]))


TRAITS = {
    traits.name: traits
    for traits in (
        Traits("glasso", "GraphicalLasso", "Graphical lasso", "table"),
        Traits("latent", "LatentGraphicalLasso", "Latent graphical lasso", "table"),
        Traits("tgl", "TimeGraphicalLasso", "Time-varying graphical lasso", "time"),
        Traits("ltgl", "LatentTimeGraphicalLasso", "Latent time-varying graphical lasso", "time"),
        Traits("cvn", "CovariateVaryingNetwork", "Covariate-varying network", "group"),
        Traits(
            "ising", "TimeVaryingIsing", "Time-varying Ising model", "row", "coupling", True, False
        ),
        Traits("changes", "ChangeFinder", "Changes in the network", "regime", panels=False),
    )
}


def traits_of(estimator: object) -> Traits:
    classes = {each.__name__ for each in type(estimator).__mro__}
    return next(traits for traits in TRAITS.values() if traits.estimator in classes)
