"""What a batch fit found, from which every sentence, graph, figure and file is made."""

from driftgraph.result.result import Result

__all__ = ["Result"]
