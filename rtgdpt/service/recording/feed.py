"""An ordered stream of messages from the supervisor to the recorder."""

import contextlib
import select
import socket
from collections.abc import Iterator

import msgpack

from rtgdpt.messaging.outbox import Outbox
from rtgdpt.messaging.schema import Message


class Feed(Outbox):
    """The sending end. The supervisor hears of a dead recorder by itself."""

    def __init__(self, end: socket.socket) -> None:
        super().__init__("recorder feed", end.sendall, end.close)

    def send(self, topic: str, payload: bytes) -> None:
        """`payload` is one msgpack map."""
        self.put(b"\x92" + msgpack.packb(topic) + payload)  # an array of two


def read_feed(end: socket.socket, idle_s: float) -> Iterator[tuple[str, Message] | None]:
    """Gives None after `idle_s` without a message. Ends when the supervisor closes the feed, or dies."""
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    with contextlib.suppress(ConnectionError):
        while True:
            if not select.select([end], [], [], idle_s)[0]:
                yield None
            elif data := end.recv(2**18):
                unpacker.feed(data)
                yield from unpacker
            else:
                return
