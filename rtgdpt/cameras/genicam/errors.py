"""What a producer raises.

The binding decodes a producer's error text as UTF-8. Where it is not, every error becomes a
UnicodeDecodeError, be it a timeout or a query that the producer does not answer.
"""

from typing import Any

from genicam import genapi, gentl

DRIVER_ERRORS: tuple[type[Exception], ...] = (
    genapi.GenericException,
    gentl.GenericException,
    UnicodeDecodeError,
)


def cause_of(error: Exception) -> str:
    """A driver's message without its source file and line."""
    text = error.object.decode(errors="replace") if isinstance(error, UnicodeDecodeError) else str(error)
    return " ".join(printable(text).split(" : ")[0].split(" (file ")[0].split())


def printable(text: str) -> str:
    return text.encode(errors="replace").decode()


def is_timeout(error: Exception) -> bool:
    if isinstance(error, UnicodeDecodeError):
        return b"(ID: %d)" % gentl.GC_ERROR_LIST.GC_ERR_TIMEOUT in error.object
    return isinstance(error, gentl.TimeoutException)


def optional(module: Any, name: str) -> Any:
    """The answer to a query that producers may leave out, or None."""
    try:
        answer = getattr(module, name)
        return answer() if callable(answer) else answer
    except DRIVER_ERRORS:
        return None
