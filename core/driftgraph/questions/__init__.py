"""What differs between two sets of data, when a series changed, and how sure a fitted graph is."""

from driftgraph.evidence.comparison import Comparison
from driftgraph.questions.bootstrapping import BootstrapPlan, bootstrap
from driftgraph.questions.changes import ChangeFinder, find_changes
from driftgraph.questions.comparing import compare
from driftgraph.questions.stability import Bootstrap

__all__ = [
    "Bootstrap",
    "BootstrapPlan",
    "ChangeFinder",
    "Comparison",
    "bootstrap",
    "compare",
    "find_changes",
]
