"""The thread that talks to a device, so that a device that hangs cannot stop the watchdog."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.control.demand import Demand
from rtgdpt.control.driver import Driver

CHECK_INTERVAL_S = 0.25
RETRY_S = (0.1, 2.0)  # the first and the longest wait before reconnecting
MAX_UNREPORTED = 10_000


@dataclass(frozen=True)
class Sent:
    """One attempt to send a command."""

    command: str
    demand: Demand
    t_ns: int
    repeat: bool
    error: str | None


class _DeviceError(Exception):
    pass


def call_limit_s(settings: ActuatorSettings) -> float:
    """When a call counts as hung: after a driver's own timeouts, whose messages say more."""
    return 2 * settings.device_timeout_s + 0.25


def open_limit_s(settings: ActuatorSettings) -> float:
    return call_limit_s(settings) + (settings.settle_s if settings.kind == "serial" else 0.0)


class Device:
    """Keeps a device in the newest demanded state. After any failure, the safe state comes first."""

    def __init__(self, settings: ActuatorSettings, driver: Driver) -> None:
        self._settings = settings
        self._driver = driver
        self._safe = Demand("safe", settings.safe)
        self._wake = threading.Condition()
        self._demand = self._safe
        self._safe_due = False
        self._repeating = False
        self._stopping = False
        self._unseen_problem: str | None = None
        self._running: tuple[str, float] | None = None
        self._thread = threading.Thread(target=self._run, name="device", daemon=True)
        self.problem: str | None = None
        """Why the device is out of order; None again once it has taken the safe state."""
        self.holds: Demand | None = None
        """The last demand that was delivered whole; None while the device's state is unknown."""
        self.sent: deque[Sent] = deque(maxlen=MAX_UNREPORTED)
        self._thread.start()

    def want(self, demand: Demand) -> None:
        with self._wake:
            if self._unseen_problem or self._stopping:
                return
            if demand.purpose == "safe" and self._demand.purpose != "safe":
                self._safe_due = True  # a later demand must not overtake it
            self._demand = demand
            self._wake.notify()

    def poll_problem(self) -> str | None:
        """The present problem, or one that came and went since the last call."""
        if (running := self._running) and time.monotonic() > running[1]:
            self._fail(f"the device hangs: {running[0]} has not returned")
        with self._wake:
            unseen, self._unseen_problem = self._unseen_problem, None
            return unseen or self.problem

    def overdue_s(self) -> float:
        """By how long the call in progress has overrun its limit."""
        running = self._running
        return max(time.monotonic() - running[1], 0.0) if running else 0.0

    def stop(self, timeout_s: float) -> bool:
        """Send the safe state and close. False if that is still under way, or hangs."""
        with self._wake:
            self._stopping = True
            self._demand = self._safe
            self._wake.notify()
        deadline = time.monotonic() + timeout_s
        while self._thread.is_alive() and not self.overdue_s() and time.monotonic() < deadline:
            self._thread.join(0.02)
        return not self._thread.is_alive()

    def _run(self) -> None:
        retry_s = RETRY_S[0]
        while True:
            last_try = self._stopping
            opened = False
            try:
                self._call("connecting", self._driver.open, open_limit_s(self._settings))
                opened = True
                self._prepare()
                retry_s = RETRY_S[0]
                self._follow()
                return
            except _DeviceError:
                if opened:
                    with suppress(_DeviceError):
                        self._send_safe()  # a device that refused one command may well take this one
                if last_try:
                    return
            finally:
                with suppress(_DeviceError):
                    self._call("closing", self._close)
            with self._wake:
                self._wake.wait_for(lambda: self._stopping, retry_s)
            retry_s = min(2 * retry_s, RETRY_S[1])

    def _close(self) -> None:
        with suppress(Exception):  # closing a lost device fails, and tells nothing new
            self._driver.close()

    def _prepare(self) -> None:
        self._send_safe()
        if self._stopping:
            return
        if self._settings.setup or self.problem:
            # Setup may switch an output on; and after a failure, half a command may have garbled the first.
            self.holds = None
            setup = Demand("setup", self._settings.setup)
            for command in setup.commands:
                if not self._stopping:
                    self._send(command, setup)
            self._send_safe()
        self.problem = None

    def _follow(self) -> None:
        check = getattr(self._driver, "check", None)
        repeat_s = self._settings.repeat_s or math.inf
        sent_s = checked_s = time.monotonic()
        while not self._stopping:
            with self._wake:
                now = time.monotonic()
                demand = self._demand if now < self._demand.expires_s and not self._safe_due else self._safe
                changed = self._safe_due or self._commands_for(demand) != (self.holds and self.holds.commands)
                self._safe_due = False
                repeat_at_s, check_at_s = sent_s + repeat_s, checked_s + CHECK_INTERVAL_S
                if not changed and now < min(repeat_at_s, check_at_s):
                    self.holds = demand
                    if not self._stopping:
                        self._wake.wait(min(repeat_at_s, check_at_s, demand.expires_s) - now)
                    continue
            if changed or now >= repeat_at_s:
                self._repeating = not changed
                self._deliver(demand)
                self._repeating = False
                sent_s = time.monotonic()
            elif check:
                self._call("checking the device", check)
            checked_s = time.monotonic()
            if self.problem:  # the call hung, but came back
                raise _DeviceError
        self._send_safe()

    def _commands_for(self, demand: Demand) -> tuple[str, ...]:
        entering = self.holds is None or self.holds.purpose != demand.purpose
        return demand.commands + (demand.on_entry if entering else ())

    def _deliver(self, demand: Demand) -> None:
        if demand.purpose == "safe":
            self._send_safe()
            return
        for command in self._commands_for(demand):
            if self._safe_due or self._demand.purpose == "safe" or time.monotonic() >= self._demand.expires_s:
                self._safe_due = True
                return
            self._send(command, demand)
        self.holds = demand

    def _send_safe(self) -> None:
        failed = False
        for command in self._safe.commands:
            try:
                self._send(command, self._safe)
            except _DeviceError:
                failed = True  # each of the others still makes the device safer
        if failed:
            raise _DeviceError
        self.holds = self._safe

    def _send(self, command: str, demand: Demand) -> None:
        t_ns = time.monotonic_ns()
        try:
            self._call(f"sending {command!r}", partial(self._driver.send, command))
        except _DeviceError as error:
            self.sent.append(Sent(command, demand, t_ns, False, str(error)))
            raise
        self.sent.append(Sent(command, demand, t_ns, self._repeating, None))

    def _call(self, what: str, call: Callable[[], object], limit_s: float | None = None) -> None:
        self._running = (what, time.monotonic() + (limit_s or call_limit_s(self._settings)))
        try:
            call()
        except (Exception, SystemExit) as error:
            problem = f"{what} failed: {str(error)[:300] or type(error).__name__}"
            self._fail(problem)
            raise _DeviceError(problem) from error
        finally:
            self._running = None

    def _fail(self, problem: str) -> None:
        with self._wake:
            self._repeating = False
            self.problem = self.problem or problem  # the first of an outage is its cause
            self._unseen_problem = self._unseen_problem or problem
            self._demand = self._safe
            self.holds = None
