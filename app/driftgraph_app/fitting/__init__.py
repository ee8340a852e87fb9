"""From a table to a stored batch result, with no server. `driftgraph fit` and jobs share it."""
