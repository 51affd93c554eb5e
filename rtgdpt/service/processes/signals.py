"""Keeps the terminal from ending or stopping a process while a device is on.

A child leaves the terminal's process group, so no key and no signal to that group reaches it. In the one
process that stays, whatever would end it asks for an orderly stop, and whatever would suspend it is refused.
"""

import atexit
import ctypes
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any


def _signals(names: str) -> tuple[signal.Signals, ...]:
    return tuple(getattr(signal, name) for name in names.split() if hasattr(signal, name))


# All that end a process by default, but for SIGKILL and those that mean a crash.
ENDING = _signals("SIGINT SIGTERM SIGHUP SIGQUIT SIGBREAK SIGUSR1 SIGUSR2 SIGALRM SIGXCPU SIGPWR")
SUSPENDING = _signals("SIGTSTP SIGTTIN SIGTTOU")

_PR_SET_PDEATHSIG = 1
_NEW_PROCESS_GROUP = 0x200
_CONSOLE_ENDS = (2, 5, 6)  # the window is closed, the user logs off, Windows shuts down
_CONSOLE_WAIT_S = 20.0
_console_handlers: list[object] = []  # Windows holds no reference to them.


def stay_in_terminal(stop: Callable[[], None]) -> None:
    """For the process that the user started. `stop` is called in a signal handler or another thread."""
    for number in ENDING:
        # nohup has SIGHUP ignored, and it should stay so.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: stop())
            # Python drops its handlers as it exits, and a late signal would spoil the exit code.
            atexit.register(signal.signal, number, signal.SIG_IGN)
    for number in SUSPENDING:
        signal.signal(number, _refuse if number.name == "SIGTSTP" else signal.SIG_IGN)
    _outlast_console(stop)


def leave_terminal(stop: Callable[[], None]) -> None:
    """For a child. It obeys only the supervisor, which decides in which order to stop, and SIGTERM."""
    for number in (*ENDING, *SUSPENDING):
        signal.signal(number, (lambda *_: stop()) if number == signal.SIGTERM else signal.SIG_IGN)
    if sys.platform != "win32":
        os.setpgid(0, 0)
        # Stopped, it could neither make its device safe nor end.
        _on_parents_death(signal.SIGCONT)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (*ENDING, *SUSPENDING))
    _outlast_console(stop)


def die_with_parent() -> None:
    """For a child that may be stuck in a camera's driver, and has nothing to put in order."""
    if sys.platform != "win32":
        _on_parents_death(signal.SIGKILL)


@contextmanager
def held() -> Iterator[None]:
    """A process started meanwhile inherits the blocked signals, so none can interrupt its start."""
    if sys.platform == "win32":
        with _in_a_new_group():
            yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (*ENDING, *SUSPENDING))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _in_a_new_group() -> Iterator[None]:
    """On Windows, Ctrl-C passes such a process by. multiprocessing has no way to ask for one."""
    windows: Any = import_module("_winapi")
    create = windows.CreateProcess
    windows.CreateProcess = lambda *given: create(*given[:5], given[5] | _NEW_PROCESS_GROUP, *given[6:])
    try:
        yield
    finally:
        windows.CreateProcess = create


def console_handler(stop: Callable[[], None], wait_s: float = _CONSOLE_WAIT_S) -> Callable[[int], bool]:
    """Windows ends the process when its handler returns, so this one waits for the process to end itself."""

    def handle(event: int) -> bool:
        if event not in _CONSOLE_ENDS:
            return False
        stop()
        time.sleep(wait_s)
        return True

    return handle


def _outlast_console(stop: Callable[[], None]) -> None:
    if sys.platform == "win32":
        _console_handlers.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(console_handler(stop)))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_console_handlers[-1], True)


def _on_parents_death(number: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _refuse(*_: object) -> None:
    with suppress(Exception):  # It may have interrupted a write to the same stream.
        print("warning: Ctrl-Z is refused while hardware may be on; Ctrl-C stops in order", file=sys.stderr)
