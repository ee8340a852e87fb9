"""The driftgraph service and command line."""

import driftgraph.former_paths  # noqa: F401
