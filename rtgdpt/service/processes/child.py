"""One child process as the supervisor sees it: starting, hearing, ending and restarting it."""

import logging
import multiprocessing
import os
import select
import signal
import socket
import sys
import time
from contextlib import suppress
from functools import partial
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import ForkingPickler

from rtgdpt.messaging.outbox import Outbox
from rtgdpt.service.processes import memory, signals
from rtgdpt.service.processes.channel import NEWS, Channel, pack
from rtgdpt.service.processes.parent import Job, child_main
from rtgdpt.service.processes.records import Blame, Failure, News, Order, Ready

START_TIMEOUT_S = 600.0
"""Generous, because the first start compiles kernels and plans transforms."""

HEALTHY_S = 30.0
"""A child that has been ready for this long starts a new count of failures."""

MAX_BACK_OFF_S = 5.0


def back_off_s(failures: int) -> float:
    """The first restart comes at once; then the wait doubles from a quarter of a second."""
    return 0.0 if failures <= 1 else min(0.25 * 2.0 ** min(failures - 2, 10), MAX_BACK_OFF_S)


class _Parcel:
    """Arrives as bytes, so that the child can see to its signals before it imports what the job needs."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[type[bytes], tuple[bytes]]:
        return bytes, (bytes(ForkingPickler.dumps(self._job)),)


class Child:
    def __init__(self, name: str, grace_s: float = 3.0, *, critical: bool = False) -> None:
        """`grace_s` is how long it may take to stop. A `critical` one never waits for the supervisor."""
        self.name = name
        self._grace_s, self._critical = grace_s, critical
        self._process: BaseProcess | None = None
        self._spare: tuple[BaseProcess, socket.socket] | None = None
        self.channel: Channel[News] | None = None
        self._orders: Outbox | None = None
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
        self.blame: Blame | None = None
        """None for a good end."""

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def ready(self) -> bool:
        return self.ready_s is not None

    def _spawn(self, job: Job) -> tuple[BaseProcess, socket.socket]:
        ours, theirs = socket.socketpair()
        level = logging.getLogger("rtgdpt").getEffectiveLevel()
        process = multiprocessing.get_context("spawn").Process(
            target=child_main,
            args=(_Parcel(job), theirs, self._grace_s, level, self._critical, memory.PREFIX),
            name=self.name,
        )
        memory.start_tracker()  # Before the hold, because its first start unblocks some signals.
        with theirs, signals.held():
            process.start()
        return process, ours

    def prepare(self, job: Job) -> None:
        """Let the next process do its imports beside the present one. `start` then takes it over."""
        self._spare = self._spare or self._spawn(job)

    def dismiss_spare(self) -> None:
        if self._spare:
            (process, end), self._spare = self._spare, None
            process.kill()
            process.join(1)
            end.close()

    def start(self, job: Job) -> None:
        (self._process, ours), self._spare = self._spare or self._spawn(job), None
        self.channel = Channel(ours, NEWS)
        self._orders = Outbox("orders", ours.sendall, partial(ours.shutdown, socket.SHUT_WR))
        self.starts += 1
        self.heard_s, self.due_s, self.kill_s = time.monotonic(), None, None
        self.cause, self.blame = "", None

    def send(self, order: Order) -> None:
        """Never waits."""
        if self._orders:
            self._orders.put(pack(order))

    @property
    def has_news(self) -> bool:
        return self.channel is not None and bool(select.select([self.channel.socket], [], [], 0)[0])

    def receive(self) -> list[News] | None:
        """Call when the channel is readable. None means that the process has ended: `reap` it."""
        records = self.channel.receive() if self.channel else None
        for news in records or ():
            self.heard_s = time.monotonic()
            if isinstance(news, Ready):
                self.ready_s, self.ever_ready = self.heard_s, True
            elif isinstance(news, Failure):
                self.cause, self.blame = news.text, news.blame
                self.kill_s = self.kill_s or self.heard_s + self._grace_s
        return records

    def watch(self, now_s: float) -> None:
        """Kill it if it takes too long to start or to stop."""
        if self.kill_s is not None and now_s > self.kill_s:
            self.kill(f"did not stop in {self._grace_s:g} s")
        elif not self.ready and now_s - self.heard_s > self.start_timeout_s:
            self.kill(f"did not start in {self.start_timeout_s:g} s")

    @property
    def suspended(self) -> bool:
        """A signal has stopped it. Always false where the system does not tell."""
        if sys.platform != "win32" and self.pid and hasattr(os, "waitid"):
            with suppress(ChildProcessError):
                return os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        return False

    def ask_to_stop(self) -> None:
        self.due_s = None
        if self._orders and self.kill_s is None:
            self.kill_s = time.monotonic() + self._grace_s
            self._orders.close()

    def resume(self) -> None:
        if sys.platform != "win32" and self.pid and self.suspended:
            os.kill(self.pid, signal.SIGCONT)

    def kill(self, cause: str) -> None:
        if self._process:
            self._process.kill()
            if not self.cause:
                self.cause, self.blame = cause, "crash"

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
            self.blame = None if self._process.exitcode == 0 else "crash"
        if self._process and self._process.exitcode is not None:
            self._process.close()
        if self.channel and self._orders:
            with suppress(OSError):
                self.channel.socket.shutdown(socket.SHUT_RDWR)  # Frees a thread that is sending.
            self._orders.close(1)
            self.channel.socket.close()
        if self.ready_s is not None and time.monotonic() - self.ready_s > HEALTHY_S:
            self.failures = 0
        self._process = self.channel = self._orders = self.ready_s = self.kill_s = None

    def end(self) -> None:
        """Stop it and wait, for when no loop is left to do that."""
        self.dismiss_spare()
        self.ask_to_stop()
        self.resume()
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
