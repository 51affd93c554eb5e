"""Lets a command that runs until told to stop finish in good order."""

import atexit
import signal
from collections.abc import Callable

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def catch_stop_signals() -> Callable[[], bool]:
    """From now on these signals only make the returned function true."""
    received: list[int] = []
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        # nohup has SIGHUP ignored, and it should stay so.
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, lambda number, _: received.append(number))
            # Python drops its handlers as it exits, and a late signal would spoil the exit code.
            atexit.register(signal.signal, number, signal.SIG_IGN)
    return lambda: bool(received)
