"""Parts that own parts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytest

from driftgraph.numerics.compiler import kernel
from driftgraph.online.kernels.lowering import opener
from driftgraph.online.kernels.parts import (
    COUNT,
    Number,
    Part,
    Row,
    Setting,
    Symmetric,
    child,
    children,
    compiled,
)


class Tally(Part):
    count, totals, factor = Number(within=COUNT), Row(), Setting()

    def configure(self, params: dict[str, Any]) -> None:
        self.factor = params["factor"]

    @compiled
    def add(self, value: float) -> float:
        self.count += 1
        self.totals[0] += self.factor * value
        return self.totals[0]


class Negated(Tally):
    matrix = Symmetric()

    @compiled
    def add(self, value: float) -> float:
        self.totals[1] -= value
        return self.totals[1]


class Owner(Part):
    first = child(Tally)
    rest = children(Tally, {"plain": Tally, "negated": Negated})


_open = opener(Owner)


@kernel
def add_to_all(address: int, value: float) -> float:
    owner = _open(address)
    total = owner.first.add(value)
    for tally in owner.rest:
        total += tally.add(value)
    for k in range(len(owner.rest)):
        total += 100 * k * owner.rest[k].totals[k]
    return total


@pytest.fixture
def owner() -> Owner:
    owner = Owner(2)
    owner.configure({"factor": 3})
    owner.load_methods()
    assert add_to_all(owner.address, 1.0) == 3 + 3 - 1 - 100
    return owner


def test_children_are_stored_under_their_names(owner: Owner) -> None:
    stored = owner.stored()
    assert list(stored["first.totals"]) == list(stored["rest.plain.totals"]) == [3, 0]
    assert list(owner.rest["negated"].totals) == list(stored["rest.negated.totals"]) == [0, -1]
    assert len(owner.matrices()) == 1
    assert owner.nbytes > sum(values.nbytes for values in stored.values())
    assert owner.is_sound(1)
    assert not owner.is_sound(0)


def test_children_are_copied_and_follow_their_nodes(owner: Owner) -> None:
    copy, wider = owner.copy(), Owner(3)
    wider.take_nodes(owner, np.array([2, 0]), np.array([0, 1]))
    owner.take_over(Owner(2))
    assert not any(values.any() for values in owner.stored().values())
    assert (copy.first.factor, copy.rest["plain"].count) == (3, 1)
    assert list(wider.first.totals) == [0, 0, 3]
    assert list(wider.rest["negated"].totals) == [-1, 0, 0]
