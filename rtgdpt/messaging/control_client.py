"""Talking to a service's control socket: commands, which are answered, and reports, which are not."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import zmq

from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.endpoints import Socket, check_endpoint, connect, is_local
from rtgdpt.messaging.keys import secure_client
from rtgdpt.messaging.schema import MAX_MESSAGE_BYTES, VERSION, MalformedError, Message, decode, encode
from rtgdpt.messaging.subscriber import Subscriber


def find_control(publish_endpoint: str, keys: Path | None = None, timeout_s: float = 5) -> str:
    """The control endpoint, which needs no keys, of the service on this computer that publishes there."""
    if not is_local(check_endpoint(publish_endpoint)):
        raise InputError(
            f"{publish_endpoint} is not a loopback address; to control a service on another computer, "
            "give its control endpoint and keys"
        )
    with Subscriber(publish_endpoint, ["status"], keys=keys, passive=True) as messages:
        status = messages.receive(timeout_s)
    if status is None or not is_local(str(status.get("control_endpoint"))):
        raise RunError(_silence(publish_endpoint, timeout_s))
    return str(status["control_endpoint"])


class ControlClient:
    """Sends commands. Each has a connection of its own, so threads may share a client."""

    def __init__(self, endpoint: str, keys: Path | None = None, timeout_s: float = 5) -> None:
        self.endpoint, self._keys, self._timeout_s = endpoint, keys, timeout_s

    def request(self, command: str, **arguments: Any) -> Message:
        """The service's status after the command. Raises InputError if refused, RunError if unanswered."""
        try:
            request = encode({"v": VERSION, "command": command, **arguments})
        except UnicodeEncodeError as error:
            raise InputError(f"{error.object!a} is not UTF-8 text; check the terminal's encoding") from None
        with zmq.Context() as context, context.socket(zmq.REQ) as socket:
            # Nothing lingers, so a command cannot reach a service that starts later.
            _connect(socket, self.endpoint, self._keys, linger_ms=0)
            socket.send(request)
            if not socket.poll(round(self._timeout_s * 1000)):
                raise RunError(_silence(self.endpoint, self._timeout_s))
            try:
                reply = decode(socket.recv())
            except MalformedError as error:
                raise RunError(f"the reply from {self.endpoint} cannot be read: {error}") from None
        if not reply.get("ok"):
            raise InputError(str(reply.get("error")))
        return dict(reply["status"])


class Reporter:
    """Has the service publish what an actuator does. For one thread."""

    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        try:
            _connect(self._socket, endpoint, keys, linger_ms=300)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def report(self, topic: str, **fields: Any) -> None:
        """Never blocks: while the service does not read, reports beyond the first thousand are lost.

        `topic` is `actuator`, which needs a `name`. The newest report with a `state` also shows in `status`.
        """
        request = encode({"v": VERSION, "command": "report", "topic": topic, "fields": fields})
        with suppress(zmq.Again):
            self._socket.send(request, zmq.NOBLOCK)

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _connect(socket: Socket, endpoint: str, keys: Path | None, linger_ms: int) -> None:
    socket.linger = linger_ms
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    if keys:
        secure_client(socket, keys)
    connect(socket, endpoint)


def _silence(endpoint: str, timeout_s: float) -> str:
    return (
        f"no answer from {endpoint} in {timeout_s:g} s; check that the service runs, "
        "that this is its endpoint and, if it uses keys, that it admits yours"
    )
