"""What travels on the sockets: a topic, then one msgpack map of plain types. See docs/messages.md."""

from collections.abc import Mapping
from typing import Any

import msgpack

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"

TOPICS = ("particles", "trigger", "status", "command", "actuator")

PASSIVE = b"!passive"
"""A subscriber that asks for this before any topic does not count for `wait_for_subscribers`."""

MAX_MESSAGE_BYTES = 32 * 2**20
MAX_REQUEST_BYTES = 64 * 2**10
MAX_DEPTH = 8

Message = dict[str, Any]


class MalformedError(ValueError):
    """Bytes that are not a message of this version."""


def encode(fields: Mapping[str, Any]) -> bytes:
    return bytes(msgpack.packb(fields))


def decode(payload: bytes) -> Message:
    try:
        message = msgpack.unpackb(payload, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(f"not plain msgpack ({error or type(error).__name__})") from None
    if not isinstance(message, dict):
        raise MalformedError("not a msgpack map")
    if message.get("v") != VERSION:
        raise MalformedError(f"v is {message.get('v')!r:.20}, and this rtgdpt speaks version {VERSION}")
    return message


def printable(text: str) -> str:
    """A file name need not be Unicode, and could then not be packed."""
    return text.encode(errors="backslashreplace").decode()


def require_plain(value: object, depth: int = MAX_DEPTH) -> None:
    """Refuse what could not be passed on to every subscriber, or printed as JSON."""
    if isinstance(value, dict | list):
        if depth == 0:
            raise MalformedError(f"nested more than {MAX_DEPTH} deep")
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            raise MalformedError("a key is not text")
        for item in value.values() if isinstance(value, dict) else value:
            require_plain(item, depth - 1)
    elif not isinstance(value, str | int | float | None):
        raise MalformedError(f"{type(value).__name__} is not a plain type")
