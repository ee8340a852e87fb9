"""The JSON Schema of `params`. It only describes: the library checks, with better messages."""

import math
from collections.abc import Collection
from typing import Any

from driftgraph.options import Option, options_of


def params_schema(models: Collection[str]) -> dict[str, Any]:
    properties: dict[str, Any] = {}
    for option in options_of(models):
        having = ", ".join(model for model in option.models if model in models)
        about = {"description": f"{having}: {option.help}"}
        kinds = properties.setdefault(option.name, {"anyOf": []})["anyOf"]
        kinds += [kind | about for kind in _kinds(option)]
    return {"properties": properties}


def _kinds(option: Option) -> list[dict[str, Any]]:
    kinds: list[dict[str, Any]] = [{"enum": list(option.choices)}] if option.choices else []
    if number := option.number:
        kind: dict[str, Any] = {"type": "integer" if number.whole else "number"}
        kind["exclusiveMinimum" if number.low_open else "minimum"] = number.low
        if number.high < math.inf:
            kind["exclusiveMaximum" if number.high_open else "maximum"] = number.high
        kinds += [kind] + [{"type": "array", "items": kind, "minItems": 1}] * option.several
    if option.list_of:
        kinds.append({"type": "array", "items": {"enum": list(option.list_of)}})
    if option.numbers:
        kinds.append({"type": "array", "items": {"type": "number"}, "maxItems": option.numbers})
    if option.text:
        kinds.append({"type": "string"})
    if option.texts:
        kinds.append({"type": "array", "items": {"type": "string"}})
    if option.by_name:
        kinds.append({"type": "object", "additionalProperties": {"enum": list(option.choices)}})
    if option.matrix:
        kinds.append({"type": "array", "items": {"type": "array", "items": {"type": "number"}}})
    return kinds
