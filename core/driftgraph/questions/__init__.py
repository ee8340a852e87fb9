"""What differs between two sets of data, and how sure a fitted graph is."""

from driftgraph.evidence.comparison import Comparison
from driftgraph.questions.comparing import compare

__all__ = ["Comparison", "compare"]
