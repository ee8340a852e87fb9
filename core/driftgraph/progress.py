"""How a long fit tells its caller where it stands."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """What a fit is doing, and the share of the whole fit that is done, from 0 to 1."""

    stage: str
    fraction: float


ProgressCallback = Callable[[Progress], object]
