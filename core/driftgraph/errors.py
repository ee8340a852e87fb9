"""Every exception and warning that the library raises."""

import inspect
import warnings
from pathlib import Path


class DriftgraphError(Exception):
    """The base of all driftgraph's exceptions."""


class InputError(DriftgraphError, ValueError):
    """The input cannot be used. The message names the cause; nothing was changed."""


class ParameterError(InputError):
    """A parameter is unknown, of the wrong type or out of range."""


class TooLargeError(InputError):
    """The input is over a stated limit, or would not fit in memory."""


class StateError(DriftgraphError, ValueError):
    """Stored state is damaged, or has a format version that this release does not know."""


class DriftgraphWarning(UserWarning):
    """The base of all driftgraph's warnings."""


class DataWarning(DriftgraphWarning):
    """The data was usable, after handling that the user should know about."""


class ConvergenceWarning(DriftgraphWarning):
    """A solver ran out of iterations."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first frame outside this package, so that users see their own line."""
    package, frame, level = Path(__file__).parent, inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
