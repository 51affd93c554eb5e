"""One child process as the supervisor sees it: starting, hearing, ending and restarting it."""

import logging
import multiprocessing
import select
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from typing import Any

from rtgdpt.messaging.schema import Message
from rtgdpt.service.channel import Channel
from rtgdpt.service.parent import child_main

START_TIMEOUT_S = 600.0
"""Generous, because the first start compiles kernels and plans transforms."""

HEALTHY_S = 30.0
"""A child that has been ready for this long starts a new count of failures."""

MAX_BACK_OFF_S = 5.0


def back_off_s(failures: int) -> float:
    """The first restart comes at once; then the wait doubles from a quarter of a second."""
    return 0.0 if failures <= 1 else min(0.25 * 2.0 ** min(failures - 2, 10), MAX_BACK_OFF_S)


class Child:
    def __init__(self, name: str, entry: str, grace_s: float = 3.0, **arguments: Any) -> None:
        """`entry` names a function, as module:name. `grace_s` is how long it may take to stop."""
        self.name, self.arguments = name, arguments
        self._entry, self._grace_s = entry, grace_s
        self._process: BaseProcess | None = None
        self.channel: Channel | None = None
        self.start_timeout_s = START_TIMEOUT_S
        self.starts = 0
        self.failures = 0
        self.ever_ready = False
        self.ready_s: float | None = None
        self.heard_s = 0.0
        """When it was started, or last showed that it works."""
        self.due_s: float | None = None
        """When it is to be started again."""
        self.kill_s: float | None = None
        """When its time to stop runs out."""
        self.cause = ""
        self.cause_type = ""
        """input or run for an error that it reported, crash for any other bad end, else empty."""

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def ready(self) -> bool:
        return self.ready_s is not None

    def start(self) -> None:
        ours, theirs = socket.socketpair()
        level = logging.getLogger("rtgdpt").getEffectiveLevel()
        process = multiprocessing.get_context("spawn").Process(
            target=child_main,
            args=(self._entry, theirs, self._grace_s, level, self.arguments),
            name=self.name,
        )
        self.channel = Channel(ours)
        with theirs, _ctrl_c_held():
            process.start()
        self._process = process
        self.starts += 1
        self.heard_s, self.due_s, self.kill_s = time.monotonic(), None, None
        self.cause = self.cause_type = ""

    def send(self, kind: str, **fields: object) -> None:
        if self.channel:
            self.channel.send(kind, **fields)

    @property
    def has_news(self) -> bool:
        return self.channel is not None and bool(select.select([self.channel.socket], [], [], 0)[0])

    def receive(self) -> list[Message] | None:
        """Call when the channel is readable. None means that the process has ended: `reap` it."""
        messages = self.channel.receive() if self.channel else None
        for message in messages or ():
            self.heard_s = time.monotonic()
            if message["kind"] == "ready":
                self.ready_s, self.ever_ready = self.heard_s, True
            elif message["kind"] == "error":
                self.cause, self.cause_type = message["text"], message["type"]
                self.kill_s = self.kill_s or self.heard_s + self._grace_s
        return messages

    def watch(self, now_s: float) -> None:
        """Kill it if it takes too long to start or to stop."""
        if self.kill_s is not None and now_s > self.kill_s:
            self.kill(f"did not stop in {self._grace_s:g} s")
        elif not self.ready and now_s - self.heard_s > self.start_timeout_s:
            self.kill(f"did not start in {self.start_timeout_s:g} s")

    def ask_to_stop(self) -> None:
        self.due_s = None
        if self.channel and self.kill_s is None:
            self.kill_s = time.monotonic() + self._grace_s
            with suppress(OSError):
                self.channel.socket.shutdown(socket.SHUT_WR)

    def kill(self, cause: str) -> None:
        if self._process:
            self._process.kill()
            if not self.cause:
                self.cause, self.cause_type = cause, "crash"

    @property
    def exited(self) -> bool:
        """The channel's end says so sooner, unless a process that a driver started keeps it open."""
        return self._process is not None and not self._process.is_alive()

    def reap(self) -> None:
        if self._process and self._process.exitcode is None:
            self._process.kill()  # If it is exiting already, this changes no exit code.
            self._process.join(1)
        if self._process and not self.cause:
            self.cause = _describe(self._process.exitcode)
            self.cause_type = "" if self._process.exitcode == 0 else "crash"
        if self._process and self._process.exitcode is not None:
            self._process.close()
        if self.channel:
            self.channel.socket.close()
        if self.ready_s is not None and time.monotonic() - self.ready_s > HEALTHY_S:
            self.failures = 0
        self._process = self.channel = self.ready_s = self.kill_s = None

    def end(self) -> None:
        """Stop it and wait, for when no loop is left to do that."""
        self.ask_to_stop()
        if self._process and self.kill_s:
            self._process.join(max(self.kill_s - time.monotonic(), 0))
        self.reap()

    def restart_later(self) -> None:
        self.failures += 1
        self.due_s = time.monotonic() + back_off_s(self.failures)


def _describe(exit_code: int | None) -> str:
    if exit_code is not None and exit_code < 0:
        return f"killed by signal {-exit_code} ({signal.strsignal(-exit_code)})"
    return f"exited with code {exit_code}"


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A child inherits the blocked signal, so Ctrl-C cannot interrupt its imports."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Its first start would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
