"""A private line between the supervisor and one child. Its end tells each that the other has gone."""

import socket
from contextlib import suppress

import msgpack

from rtgdpt.messaging.schema import Message

_CHUNK_BYTES = 2**16


class Channel:
    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._unpacker = msgpack.Unpacker()

    def send(self, kind: str, **fields: object) -> None:
        with suppress(OSError):  # The other side is gone, which `receive` reports.
            self.socket.sendall(msgpack.packb({"kind": kind, **fields}))

    def receive(self) -> list[Message] | None:
        """The messages that one read completes, or None at the end.

        It never waits for the rest of a message, so a child that is stopped halfway holds nobody up.
        """
        try:
            data = self.socket.recv(_CHUNK_BYTES)
        except OSError:
            return None
        self._unpacker.feed(data)
        return list(self._unpacker) if data else None
