"""Every exception and warning that the library raises."""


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
