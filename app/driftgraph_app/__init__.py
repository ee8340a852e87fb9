"""The driftgraph service and command line."""
