"""The public names, their arguments, the command line and the settings."""

import inspect
from importlib import import_module

from typer.main import get_command

from driftgraph_app.cli import app
from driftgraph_app.settings import Settings

MODULES = [
    "driftgraph",
    "driftgraph.batch",
    "driftgraph.batch.selection",
    "driftgraph.batch.solvers",
    "driftgraph.ising",
    "driftgraph.online",
    "driftgraph.plot",
    "driftgraph.simulate",
    "driftgraph_app.client",
    "driftgraph_app.tables",
]


def arguments(function):
    """None for what has no signature, such as a property, a constant or an exception."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "named": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
        "open": [p.kind.name for p in found if p not in named],
    }


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("driftgraph")


def _members(cls):
    """Methods and properties. The pickles' tests read the fitted attributes, which end in _."""
    return {
        name: arguments(getattr(cls, name))
        for base in filter(_is_ours, cls.__mro__)
        for name, value in vars(base).items()
        if name == name.strip("_") and (inspect.isroutine(value) or isinstance(value, property))
    }


def _describe(value):
    if not _is_ours(value):
        return {"home": None, "arguments": None, "members": {}, "bases": []}
    is_class = inspect.isclass(value)
    return {
        "home": [value.__module__, value.__name__],
        "arguments": arguments(value),
        "members": _members(value) if is_class else {},
        "bases": ancestors(value) if is_class and issubclass(value, Exception) else [],
    }


def ancestors(cls):
    return [base.__name__ for base in cls.__mro__]


def commands():
    root = get_command(app)
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "flags": {
                flag: {"switch": p.is_flag, "repeats": p.multiple, "variable": p.envvar}
                for p in command.params
                if p.param_type_name == "option"
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
        for name, command in {"driftgraph": root, **root.commands}.items()
    }


def settings():
    return list(Settings.model_fields)


def record():
    modules = {
        module.__name__: {name: _describe(getattr(module, name)) for name in module.__all__}
        for module in map(import_module, MODULES)
    }
    return {"modules": modules, "commands": commands(), "settings": settings()}
