"""A service in a process of its own, started from Python."""

import select
from pathlib import Path
from typing import Self

from rtgdpt.errors import InputError, RunError
from rtgdpt.io.settings import load_settings
from rtgdpt.messaging.control_client import ControlClient
from rtgdpt.messaging.schema import Message
from rtgdpt.service.child import Child
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.parent import Parent

GRACE_S = 60.0


def serve(parent: Parent, config: ServiceConfig) -> None:
    from rtgdpt.service.supervisor import Supervisor

    with Supervisor(config) as service:
        parent.send("ready", endpoints=(service.endpoint, service.control_endpoint, service.view_url))
        parent.send("done", status=service.run(parent.stop.is_set))


class BackgroundService:
    """Returns once the sockets are bound. It stops on leaving the `with` block, or if the caller dies.

    The calling script needs the usual `if __name__ == "__main__":` guard. Leaving the block raises the
    InputError or RunError that ended the service, if one did.
    """

    def __init__(self, config: Path | ServiceConfig) -> None:
        if isinstance(config, Path):
            config = load_settings(config, ServiceConfig)
        self._child = Child("service", "rtgdpt.service.background:serve", GRACE_S, config=config)
        self._heard: dict[str, Message] = {}
        self._child.start()
        try:
            while "ready" not in self._heard:
                if not self._listen(GRACE_S) or not self._child.channel:
                    raise RunError(f"the service did not start: {self._child.cause or 'no answer'}")
        except BaseException:
            self._child.kill("")
            self._child.reap()
            self._raise_error()
            raise
        self.endpoint: str
        self.view_url: str | None
        self.endpoint, self._control_endpoint, self.view_url = self._heard["ready"]["endpoints"]

    def control(self) -> ControlClient:
        return ControlClient(self._control_endpoint)

    @property
    def running(self) -> bool:
        while self._listen(0):
            pass
        return self._child.channel is not None

    def stop(self) -> Message:
        """Stop the service if it still runs, and return its last status."""
        self._child.ask_to_stop()
        try:
            while self._listen(GRACE_S):
                pass
        finally:
            self._child.kill(f"did not stop in {GRACE_S:g} s")
            self._child.reap()
        self._raise_error()
        if "done" not in self._heard:
            raise RunError(f"the service ended unexpectedly: {self._child.cause}")
        return dict(self._heard["done"]["status"])

    def _listen(self, timeout_s: float) -> bool:
        channel = self._child.channel
        if channel is None or not select.select([channel.socket], [], [], timeout_s)[0]:
            return False
        if (messages := self._child.receive()) is None:
            self._child.reap()
        self._heard |= {message["kind"]: message for message in messages or ()}
        return True

    def _raise_error(self) -> None:
        if error := self._heard.get("error"):
            raise (InputError if error["type"] == "input" else RunError)(error["text"]) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
