"""A service in a process of its own, started from Python."""

import select
from functools import partial
from pathlib import Path
from typing import Self

import msgspec

from rtgdpt.errors import InputError, RunError
from rtgdpt.io.settings import load_settings
from rtgdpt.messaging.control_client import ControlClient
from rtgdpt.messaging.schema import Message
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.processes.child import Child
from rtgdpt.service.processes.parent import Parent
from rtgdpt.service.processes.records import Failure, ServiceDone, ServiceReady
from rtgdpt.service.viewing.role import View

GRACE_S = 60.0


def serve(parent: Parent, config: ServiceConfig, view: View | None) -> None:
    from rtgdpt.service.supervisor.loop import Supervisor

    with Supervisor(config, view) as service:
        parent.send(ServiceReady(service.endpoint, service.control_endpoint, service.view_url))
        parent.send(ServiceDone(service.run(parent.stop.is_set)))


class BackgroundService:
    """Returns once the sockets are bound. It stops on leaving the `with` block, or if the caller dies.

    The calling script needs the usual `if __name__ == "__main__":` guard. Leaving the block raises the
    InputError or RunError that ended the service, if one did. The page is served only if `view` is given.
    """

    def __init__(self, config: Path | ServiceConfig, view: View | None = None) -> None:
        if isinstance(config, Path):
            config = load_settings(config, ServiceConfig)
        self._child = Child("service", GRACE_S)
        self._ready: ServiceReady | None = None
        self._done: ServiceDone | None = None
        self._failure: Failure | None = None
        self._child.start(partial(serve, config=config, view=view))
        try:
            ready = self._await_ready()
        except BaseException:
            self._child.kill("")
            self._child.reap()
            self._raise_error()
            raise
        self.endpoint, self.view_url = ready.endpoint, ready.view_url
        self._control_endpoint = ready.control_endpoint

    def _await_ready(self) -> ServiceReady:
        while not self._ready:
            if not self._listen(GRACE_S) or not self._child.channel:
                raise RunError(f"the service did not start: {self._child.cause or 'no answer'}")
        return self._ready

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
        if not self._done:
            raise RunError(f"the service ended unexpectedly: {self._child.cause}")
        return dict(msgspec.to_builtins(self._done.status))

    def _listen(self, timeout_s: float) -> bool:
        channel = self._child.channel
        if channel is None or not select.select([channel.socket], [], [], timeout_s)[0]:
            return False
        if (messages := self._child.receive()) is None:
            self._child.reap()
        for news in messages or ():
            match news:
                case ServiceReady():
                    self._ready = news
                case ServiceDone():
                    self._done = news
                case Failure():
                    self._failure = news
        return True

    def _raise_error(self) -> None:
        if error := self._failure:
            raise (InputError if error.blame == "input" else RunError)(error.text) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
