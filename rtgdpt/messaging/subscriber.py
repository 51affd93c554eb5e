"""The receiving side."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Self

import zmq

from rtgdpt.errors import InputError
from rtgdpt.messaging.endpoints import Socket, connect
from rtgdpt.messaging.keys import secure_client
from rtgdpt.messaging.schema import (
    DEFAULT_ENDPOINT,
    MAX_MESSAGE_BYTES,
    PASSIVE,
    TOPICS,
    MalformedError,
    Message,
    decode,
)

MAX_EVENTS = 100_000
"""Unread messages that a latest-only subscriber keeps. Beyond that the oldest go."""

_SLICE_S = 0.25  # Windows cannot interrupt a wait, so long ones are cut up.


class Subscriber:
    """The messages of a service, as dictionaries with one further key, `topic`.

    Iteration ends when the service says that it has stopped, and raises TimeoutError after `timeout_s`
    without a message. The connection is made, and made again, whenever the service is there.

    Args:
        topics: those to deliver; all by default.
        latest: of the unread `particles` and `status` messages, keep only the newest. A slow reader
            then acts on the present and still gets every other message, in order.
        keys: a client folder from `rtgdpt ctl keys`, for a service that publishes with keys.
        passive: do not count for `wait_for_subscribers`.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: Iterable[str] | None = None,
        *,
        latest: bool = False,
        timeout_s: float | None = None,
        keys: str | PathLike[str] | None = None,
        passive: bool = False,
    ) -> None:
        self.endpoint = endpoint
        self.malformed = 0
        """Messages skipped because they were malformed, oversized or of another version."""
        self._topics = {topics} if isinstance(topics, str) else set(topics or TOPICS)
        if unknown := self._topics - set(TOPICS):
            raise InputError(f"there is no topic {min(unknown)!r}; the topics are {', '.join(TOPICS)}")
        self._timeout_s = timeout_s
        self._wait_ms = -1
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        try:
            self._socket.linger = 0
            # Notices a service whose computer vanished, so that the connection is made again.
            self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle = 1, 5
            if keys:
                secure_client(self._socket, Path(keys))
            if passive:
                self._socket.subscribe(PASSIVE)
            for topic in sorted(self._topics | {"status"}):
                self._socket.subscribe(topic)
            connect(self._socket, endpoint)
        except BaseException:
            self._context.destroy()
            raise
        self._latest = _Latest(self._socket) if latest else None

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None once `timeout_s` has passed. Carries on when the service restarts."""
        deadline = _deadline(timeout_s)
        while (message := self._next(deadline)) and message["topic"] not in self._topics:
            pass
        return message

    def __iter__(self) -> Iterator[Message]:
        deadline = _deadline(self._timeout_s)
        while message := self._next(deadline):
            if message["topic"] in self._topics:
                yield message
                deadline = _deadline(self._timeout_s)
            if message["topic"] == "status" and message.get("state") in ("stopped", "failed"):
                return
        raise TimeoutError(f"no message from {self.endpoint} for {self._timeout_s:g} s")

    def _next(self, deadline: float) -> Message | None:
        while True:
            wait_s = min(max(deadline - time.monotonic(), 0), _SLICE_S)
            frames = self._latest.pop(wait_s) if self._latest else self._read(wait_s)
            if frames and (message := self._parse(frames)):
                return message
            if time.monotonic() >= deadline + (_SLICE_S if frames else 0):
                return None

    def _read(self, wait_s: float) -> list[bytes] | None:
        wait_ms = math.ceil(wait_s * 1000)
        if wait_ms != self._wait_ms:
            self._socket.rcvtimeo = self._wait_ms = wait_ms
        try:
            return _receive(self._socket)
        except zmq.Again:
            return None

    def _parse(self, frames: list[bytes]) -> Message | None:
        try:
            # ZeroMQ's own size limit would end the connection for good.
            if len(frames) == 2 and len(frames[1]) <= MAX_MESSAGE_BYTES:
                return decode(frames[1]) | {"topic": frames[0].decode()}
        except (MalformedError, UnicodeDecodeError):
            pass
        self.malformed += 1
        return None

    def close(self) -> None:
        if not self._latest:
            self._socket.close()
        self._context.term()  # Interrupts the thread of a latest-only subscriber, which closes the socket.
        if self._latest:
            self._latest.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _receive(socket: Socket) -> list[bytes]:
    """Like `recv_multipart`, whose look-ups of socket options take longer than the reading."""
    frames = [socket.recv(copy=False)]
    while frames[-1].more:
        frames.append(socket.recv(copy=False))
    return [frame.bytes for frame in frames]


def _deadline(timeout_s: float | None) -> float:
    return math.inf if timeout_s is None else time.monotonic() + timeout_s


class _Latest(threading.Thread):
    """Empties the socket however long the reader takes, so that no queue fills and drops an event."""

    def __init__(self, socket: Socket) -> None:
        super().__init__(name="rtgdpt-subscriber", daemon=True)
        self._socket = socket
        self._events: deque[tuple[int, list[bytes]]] = deque(maxlen=MAX_EVENTS)
        self._newest: dict[bytes, tuple[int, list[bytes]]] = {}
        self._arrived = threading.Condition()
        self.start()

    def run(self) -> None:
        arrival = 0
        try:
            while True:
                frames = _receive(self._socket)
                arrival += 1
                with self._arrived:
                    if frames[0] in (b"particles", b"status"):
                        self._newest[frames[0]] = arrival, frames
                    else:
                        self._events.append((arrival, frames))
                    self._arrived.notify()
        except zmq.ContextTerminated:
            self._socket.close()

    def pop(self, timeout_s: float) -> list[bytes] | None:
        """The message that arrived first, of those kept."""
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._events or self._newest, timeout_s):
                return None
            state = min(self._newest.values(), default=None)
            if state is None or (self._events and self._events[0] < state):
                return self._events.popleft()[1]
            return self._newest.pop(state[1][0])[1]
