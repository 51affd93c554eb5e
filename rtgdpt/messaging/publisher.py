"""The sending side: numbers each message, and knows how many subscribers have joined."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from rtgdpt.messaging.endpoints import ANY_LOOPBACK_PORT, Socket, bind
from rtgdpt.messaging.keys import secure_server
from rtgdpt.messaging.schema import PASSIVE, VERSION, encode

QUEUE_MESSAGES = 1000
"""Messages kept for a subscriber that lags. It loses further ones, and holds up nobody."""

FLUSH_MS = 2000
_MAX_SUBSCRIPTION_BYTES = 4096
_READS_PER_TURN = 100


class Publisher:
    """Sends on two sockets: the configured one, and a loopback one for the service's own processes."""

    def __init__(self, endpoint: str, run_id: str, keys: Path | None = None) -> None:
        self.run_id = run_id
        self._seq: Counter[str] = Counter()
        self._passive: dict[int, bool] = {}  # by the file descriptor of each subscriber's connection
        with ExitStack() as cleanup:
            context = cleanup.enter_context(zmq.Context())
            self._outer, self._inner = _xpub(context, cleanup), _xpub(context, cleanup)
            if keys:
                secure_server(self._outer, keys, cleanup)
            self._departures = self._outer.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            cleanup.enter_context(self._departures)
            cleanup.callback(self._outer.disable_monitor)
            self.endpoint = bind(self._outer, endpoint, "publish.endpoint")
            self.inner_endpoint = bind(self._inner, ANY_LOOPBACK_PORT, "publish")
            self._cleanup = cleanup.pop_all()

    @property
    def sockets(self) -> tuple[Socket, ...]:
        """Call `admit` when one of these is readable."""
        return self._outer, self._inner, self._departures

    @property
    def subscribers(self) -> int:
        """Outside subscribers now connected, however many topics each asked for."""
        return sum(not passive for passive in self._passive.values())

    def admit(self) -> bool:
        """Note who came and went. True if someone has just subscribed to `status`."""
        while self._departures.poll(0):
            self._passive.pop(int(parse_monitor_message(self._departures.recv_multipart())["value"]), None)
        wants_status = False
        for socket in (self._outer, self._inner):
            for _ in range(_READS_PER_TURN):
                if not socket.poll(0):
                    break
                frame = socket.recv(copy=False)
                if frame.bytes.startswith(b"\x01"):
                    wants_status |= b"status".startswith(frame.bytes[1:])
                    if socket is self._outer:
                        self._passive.setdefault(int(frame.get(zmq.SRCFD)), frame.bytes[1:] == PASSIVE)
        return wants_status

    def publish(self, topic: str, fields: Mapping[str, Any]) -> None:
        """Never blocks."""
        payload = encode({**fields, "v": VERSION, "run_id": self.run_id, "seq": self._seq[topic]})
        self._seq[topic] += 1
        for socket in (self._outer, self._inner):
            socket.send(topic.encode(), zmq.SNDMORE)
            socket.send(payload)

    def close(self) -> None:
        """Waits up to FLUSH_MS for queued messages to leave."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _xpub(context: zmq.Context[Socket], cleanup: ExitStack) -> Socket:
    socket = cleanup.enter_context(context.socket(zmq.XPUB))
    socket.xpub_verbose = True
    socket.sndhwm = QUEUE_MESSAGES
    socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
    socket.linger = FLUSH_MS
    return socket
