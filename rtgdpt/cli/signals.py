"""Lets a command that runs until told to stop finish in good order."""

from collections.abc import Callable

from rtgdpt.service.processes.signals import stay_in_terminal


def catch_stop_signals() -> Callable[[], bool]:
    """From now on, what would end the process only makes the returned function true."""
    received: list[bool] = []
    stay_in_terminal(lambda: received.append(True))
    return lambda: bool(received)
