"""An ordered stream of messages from the supervisor to the recorder."""

import contextlib
import queue
import socket
import threading
from collections.abc import Iterator

import msgpack

from rtgdpt.messaging.schema import Message


class Feed:
    """The sending end. A thread does the waiting."""

    def __init__(self, end: socket.socket) -> None:
        self._queue: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._queued = self._sent = 0
        threading.Thread(target=self._send, args=(end,), name="recorder feed", daemon=True).start()

    @property
    def backlog_bytes(self) -> int:
        return self._queued - self._sent

    def put(self, topic: str, payload: bytes) -> None:
        """`payload` is one msgpack map."""
        data = b"\x92" + msgpack.packb(topic) + payload  # an array of two
        self._queued += len(data)
        self._queue.put(data)

    def close(self) -> None:
        """The stream ends after what has been put."""
        self._queue.put(None)

    def _send(self, end: socket.socket) -> None:
        with end, contextlib.suppress(OSError):  # The supervisor hears of a dead recorder by itself.
            while (data := self._queue.get()) is not None:
                end.sendall(data)
                self._sent += len(data)


def read_feed(end: socket.socket) -> Iterator[tuple[str, Message]]:
    """Ends when the supervisor closes the feed, or dies."""
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    with contextlib.suppress(ConnectionError):
        while data := end.recv(2**18):
            unpacker.feed(data)
            yield from unpacker
