"""The listening end of a control socket."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import msgspec
import zmq

from rtgdpt.errors import InputError
from rtgdpt.messaging.endpoints import bind
from rtgdpt.messaging.keys import secure_server
from rtgdpt.messaging.schema import (
    MAX_REQUEST_BYTES,
    VERSION,
    MalformedError,
    Message,
    decode,
    printable,
    require_plain,
)

log = logging.getLogger(__name__)


class ControlServer:
    """Answers REQ sockets. A DEALER that leaves out the empty first frame gets no answer."""

    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        self.refused = 0
        with ExitStack() as cleanup:
            context = cleanup.enter_context(zmq.Context())
            self.socket = cleanup.enter_context(context.socket(zmq.ROUTER))
            self.socket.linger = 100
            self.socket.maxmsgsize = MAX_REQUEST_BYTES
            self.socket.rcvhwm = self.socket.sndhwm = 100
            # A domain turns away ZeroMQ's oldest wire format, which a web page's POST can imitate.
            self.socket.zap_domain = b"rtgdpt"
            if keys:
                secure_server(self.socket, keys, cleanup)
            self.endpoint = bind(self.socket, endpoint, "control.endpoint")
            self._cleanup = cleanup.pop_all()

    def serve(self, handle: Callable[[Message], object]) -> None:
        """Serve one request, so that a flood cannot hold up frames. `handle` refuses with InputError."""
        peer, *frames = self.socket.recv_multipart()
        wants_reply = frames[0] == b""
        try:
            if len(frames) != 1 + wants_reply:
                raise MalformedError("a request is one frame")
            request = decode(frames[-1])
            require_plain(request)
            reply: Message = {"ok": True, "status": handle(request)}
        except (MalformedError, InputError) as error:
            self.refused += 1
            if self.refused.bit_count() == 1:  # ever more rarely, so that a flood cannot fill the log
                log.warning("refused a control request (%d so far): %.200r", self.refused, str(error))
            reply = {"ok": False, "error": printable(str(error))}
        if wants_reply:
            self.socket.send_multipart([peer, b"", msgspec.msgpack.encode({"v": VERSION, **reply})])

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
