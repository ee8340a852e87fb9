"""The full matrices of large streams, kept from one call of the loop to the next.

For a single sample, fresh memory and unpacking would cost several times the sample itself.
"""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from driftgraph.numerics import Array

LARGE = 64
_BUDGET_BYTES = 2**28
NONE = np.empty(0)
# The last one is kept whatever its size. Taking one out keeps it from other threads.
_kept: WeakKeyDictionary[Any, Array] = WeakKeyDictionary()


def take(owner: object) -> Array | None:
    return _kept.pop(owner, None)


def keep(owner: object, memory: Array) -> None:
    room = _BUDGET_BYTES - memory.nbytes
    for reference in reversed(_kept.keyrefs()):
        other = reference()
        if other is not None and (room := room - _kept.get(other, NONE).nbytes) < 0:
            take(other)
    _kept[owner] = memory
