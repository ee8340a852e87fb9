"""The paths by which stored pickles and queued jobs name what has since moved."""

from __future__ import annotations

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# For each former module, where each of its stored names is today.
MOVED = {
    "driftgraph.batch.changes": {"Changes": "types:SimpleNamespace"},
    "driftgraph.batch.results": {"Result": "types:SimpleNamespace"},
    "driftgraph.batch.labels": {
        "Column": "driftgraph.data.labels:Column",
        "Groups": "driftgraph.data.labels:Groups",
    },
    "driftgraph.batch.moments": {"Moments": "driftgraph.batch.covariances.moments:Moments"},
    "driftgraph.batch.settings": {"Settings": "driftgraph.batch.hyperparameters:Hyperparameters"},
    "driftgraph.online.alerts": {"Change": "driftgraph.online.change:Change"},
    "driftgraph.online.notices": {"Notices": "driftgraph.online.feeding:Feeder"},
    "driftgraph_app.jobs.horse": {"work_on": "driftgraph_app.jobs.workers.execution:work_on"},
}


class _FormerPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED[module.__name__].items():
            setattr(module, name, resolve_name(home))


sys.meta_path.append(_FormerPaths())
