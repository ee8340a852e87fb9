"""Checks on parameters, which may come from Python, a command line or JSON."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from driftgraph.errors import ParameterError

Choice = TypeVar("Choice")


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    low_open: bool = False,
    high_open: bool = False,
) -> float:
    """`value` as a finite float between `low` and `high`, each included unless it is open."""
    number = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    above = number > low if low_open else number >= low
    below = number < high if high_open else number <= high
    if not (math.isfinite(number) and above and below):
        wanted = _describe_range(low, high, low_open, high_open)
        raise ParameterError(f"{name} must be a finite number{wanted}, not {brief(value)}")
    return number


def check_int(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    wanted = _describe_range(low, high, False, False)
    raise ParameterError(f"{name} must be a whole number{wanted}, not {brief(value)}")


def check_bool(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ParameterError(f"{name} must be true or false, not {brief(value)}")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[Choice]) -> Choice:
    """The one of `choices` that `value` is. Types must agree: 1 is not True."""
    for choice in choices:
        if isinstance(value, type(choice)) and value == choice:
            return choice
    listed = ", ".join(repr(choice) for choice in choices)
    raise ParameterError(f"{name} must be one of {listed}, not {brief(value)}")


def check_known(owner: str, names: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `names` that is not a parameter of `owner`."""
    for name in names:
        if name not in known:
            close = get_close_matches(name[:100], known, n=1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise ParameterError(
                f"{owner} has no parameter {brief(name)}{hint}; it has {', '.join(known)}"
            )


def brief(value: object) -> str:
    """A repr short enough for an error message, whatever the value."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge integer"
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 60
    shortener.maxlevel = 2
    try:
        return shortener.repr(value)
    except ValueError:  # Python refuses to print a container of huge integers.
        return f"a {type(value).__name__}"


def _describe_range(low: float, high: float, low_open: bool, high_open: bool) -> str:
    limits = []
    if low > -math.inf:
        limits.append(f"{'above' if low_open else 'at least'} {low:.12g}")
    if high < math.inf:
        limits.append(f"{'below' if high_open else 'at most'} {high:.12g}")
    return f" that is {' and '.join(limits)}" if limits else ""
