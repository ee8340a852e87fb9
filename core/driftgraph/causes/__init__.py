"""Where a fault began: the ranking behind `explain` and behind incidents."""

from driftgraph.causes.explanation import Explanation, explain
from driftgraph.causes.ranking import Cause

__all__ = ["Cause", "Explanation", "explain"]
