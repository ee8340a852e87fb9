"""Module paths of earlier releases, which pickles, queued jobs and users' programs still name."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each former module, and the modules that now hold its names.
MOVED = {
    "driftgraph.inputs": ["driftgraph.data.arrays", "driftgraph.prepare.transforms"],
    "driftgraph.batch.labels": ["driftgraph.data.labels"],
    "driftgraph.batch.memory": ["driftgraph.data.memory"],
    "driftgraph.batch.moments": ["driftgraph.batch.covariances.moments"],
    "driftgraph.batch.settings": ["driftgraph.batch.hyperparameters"],
    "driftgraph.online.alerts": ["driftgraph.online.change"],
    "driftgraph.online.notices": ["driftgraph.online.feeding"],
    "driftgraph.online.storage": ["driftgraph.online.stored.codec"],
    "driftgraph_app.jobs.horse": ["driftgraph_app.jobs.workers.execution"],
}
# Names that changed with their module.
RENAMED = {
    "driftgraph.batch.settings.Settings": "Hyperparameters",
    "driftgraph.online.notices.Notices": "Feeder",
}


class _FormerPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        def look_up(name: str) -> Any:
            current = RENAMED.get(f"{module.__name__}.{name}", name)
            for home in map(import_module, MOVED[module.__name__]):
                if not name.startswith("__") and hasattr(home, current):
                    return getattr(home, current)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = look_up


sys.meta_path.append(_FormerPaths())
