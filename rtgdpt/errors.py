"""The two failures that users see as a message instead of a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and the remedy. Commands exit 2."""


class RunError(RuntimeError):
    """A failure at run time. Commands exit 1."""
