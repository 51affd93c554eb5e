"""What rtgdpt asks of a device."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class Driver(Protocol):
    """A device that takes text commands.

    The constructor gets the actuator's `options` as keyword arguments and must not touch hardware. The
    methods are called from one thread. Any exception is a fault: the safe commands are tried, `close`
    follows, then `open` until it succeeds, then the safe commands again. A driver may also have `check()`,
    called a few times a second, which raises when the device is gone.
    """

    def open(self) -> None: ...

    def send(self, command: str) -> None: ...

    def close(self) -> None: ...
