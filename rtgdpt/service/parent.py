"""What every child process does first, and its view of the supervisor."""

import ctypes
import faulthandler
import logging
import os
import pkgutil
import queue
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any

from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.schema import Message
from rtgdpt.service.channel import Channel

_PR_SET_PDEATHSIG = 1


class Parent:
    """`stop` is set when the supervisor asks the child to end, or dies, and on SIGTERM."""

    def __init__(self, end: socket.socket, grace_s: float) -> None:
        self._channel = Channel(end)
        self.send = self._channel.send
        self.stop = threading.Event()
        self._orders: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        # Ending the read wakes the listener, which keeps locks out of the signal handler.
        signal.signal(signal.SIGTERM, lambda *_: _shut(end))
        threading.Thread(target=self._listen, args=(grace_s,), name="parent", daemon=True).start()

    def _listen(self, grace_s: float) -> None:
        while (orders := self._channel.receive()) is not None:
            for order in orders:
                self._orders.put(order)
        self.stop.set()
        self._orders.put(None)
        time.sleep(grace_s)
        os._exit(1)  # There may be no supervisor left to end a child that hangs.

    def order(self) -> Message:
        """Wait for the next order. Ends the process if it is told to stop instead."""
        if (order := self._orders.get()) is None:
            sys.exit(0)
        return order

    def waiting_order(self) -> Message | None:
        """The next order, if one has come."""
        return None if self._orders.empty() else self._orders.get()

    def report(self, error: Exception) -> None:
        """Say why this process is about to end."""
        kind = "input" if isinstance(error, InputError) else "run" if isinstance(error, RunError) else "crash"
        self.send("error", type=kind, text=describe(error))

    def bind_life(self) -> None:
        """Have Linux kill this process with the supervisor, even if it is stopped or stuck in a driver."""
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _shut(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RD)


def log_to_stderr(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S"))
    logger = logging.getLogger("rtgdpt")
    logger.addHandler(handler)
    logger.setLevel(level)


def child_main(entry: str, end: socket.socket, grace_s: float, level: int, arguments: dict[str, Any]) -> None:
    """Run `entry(parent, **arguments)`, and tell the supervisor why it failed if it does."""
    # Ctrl-C reaches the whole process group, but the supervisor decides in which order to stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    else:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if sys.stderr:
        faulthandler.enable()
    log_to_stderr(level)
    parent = Parent(end, grace_s)
    code = 1
    try:
        pkgutil.resolve_name(entry)(parent, **arguments)
        code = 0
    except SystemExit:
        code = 0
    except Exception as error:
        if not isinstance(error, InputError | RunError):
            traceback.print_exc()
        parent.report(error)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError):
            stream.flush()
    # The channel closes with the process, which no thread of a driver may keep alive.
    os._exit(code)


def describe(error: BaseException) -> str:
    known = isinstance(error, InputError | RunError)
    return printable(str(error) if known else f"{type(error).__name__}: {error}")


def printable(text: str) -> str:
    """A file name need not be Unicode, and could then not be packed."""
    return text.encode(errors="backslashreplace").decode()
