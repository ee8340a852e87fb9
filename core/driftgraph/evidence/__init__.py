"""How far the data supports an edge, and what the user should know about the graph as a whole."""
