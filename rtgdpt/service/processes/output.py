"""Output that never makes its process wait: not for Ctrl-S, a full pipe or a terminal that has gone."""

import atexit
import io
import logging
import os
import select
import sys
import threading
from functools import partial
from typing import Any

from rtgdpt.messaging.outbox import Outbox

MAX_BACKLOG_BYTES = 2**20
DRAIN_S = 0.5

_outlets: list["_Outlet"] = []


class _Outlet(io.RawIOBase):
    def __init__(self, descriptor: int, capture: bool) -> None:
        self.name = descriptor
        real = os.dup(descriptor)
        self.outbox = Outbox("output", partial(_write_all, real))
        self._lost = False
        if capture:
            ours, theirs = os.pipe()
            os.dup2(theirs, descriptor)
            os.close(theirs)
            threading.Thread(target=self._pump, args=(ours,), name="capture", daemon=True).start()

    def _pump(self, pipe: int) -> None:
        while data := os.read(pipe, 2**16):
            self.write(data)

    def write(self, data: Any) -> int:
        full = self.outbox.backlog_bytes > MAX_BACKLOG_BYTES
        if not full:
            self.outbox.put(bytes(data))
        elif not self._lost:
            self.outbox.put(b"\nwarning: output is missing here, because nothing read it\n")
        self._lost = full
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.name


def decouple(*, capture: bool = False) -> None:
    """From now on `sys.stdout` and `sys.stderr` only queue their text.

    `capture` extends this to what a driver's C library writes, at the price of its last words in a crash.
    """
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        try:
            descriptor = stream.fileno()
        except (AttributeError, OSError, ValueError):  # It is closed, or no file.
            continue
        _outlets.append(_Outlet(descriptor, capture and sys.platform != "win32"))
        encoding = stream.encoding
        if sys.platform == "win32" and stream.isatty():  # Its bytes go past Python's console layer.
            encoding = os.device_encoding(descriptor)
        setattr(sys, name, io.TextIOWrapper(_outlets[-1], encoding, "backslashreplace", line_buffering=True))
    atexit.register(drain)


def drain() -> None:
    """Before the process ends: give the reader a moment to take what is queued."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    while _outlets:
        _outlets.pop().outbox.close(DRAIN_S)


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:  # Another program has made the shared terminal non-blocking.
            select.select([], [descriptor], [])


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"warning: {record.getMessage()}" if hasattr(record, "doubt") else super().format(record)


def log_to_stderr(level: int = logging.INFO) -> None:
    """A record with `extra={"doubt": True}` is a doubt about a result, and starts with `warning:`."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S"))
    logger = logging.getLogger("rtgdpt")
    logger.addHandler(handler)
    logger.setLevel(level)
