"""An actuator: gives its machine the messages and the time, and reports what it does."""

import logging
import math
import time
from collections.abc import Callable
from typing import Self

import msgspec
from msgspec.structs import replace

from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.control.device import Phase, call_limit_s, open_limit_s
from rtgdpt.control.machine import FrameWord, Machine, StatusWord
from rtgdpt.control.runner import Runner
from rtgdpt.errors import RunError
from rtgdpt.messaging.records import ActuatorState, CommandReport, StateReport
from rtgdpt.messaging.schema import Message

log = logging.getLogger(__name__)

TOPICS = ("particles", "status")
TICK_S = 0.05
REPORT_INTERVAL_S = 1.0
SETTLE_S = 0.1  # a change of state that takes no longer is reported when it is done
GIVE_UP_S = 2.0  # how long a call may stay hung before the process ends, which is all that frees the device
RESTARTED = "the actuator's process was restarted"

Report = Callable[[StateReport | CommandReport], None]


def stop_timeout_s(settings: ActuatorSettings) -> float:
    """How long to let an actuator stop: a command in progress, a new connection, and the safe state."""
    return 1.0 + open_limit_s(settings) + (1 + len(settings.safe)) * call_limit_s(settings)


class Actuator:
    """Sends the safe state on creation and on leaving its `with` block. Call `step` at least every TICK_S.

    `report` and `beat` must not block. `beat` is called at every step, and as often while leaving, with
    whether the device is connected.
    """

    def __init__(
        self,
        settings: ActuatorSettings,
        report: Report,
        *,
        after_fault: bool = False,
        beat: Callable[[bool], None] = lambda _: None,
    ) -> None:
        self._settings, self._report, self._beat = settings, report, beat
        self._reported: StateReport | None = None
        self._reported_s = self._settled_s = -math.inf
        self._outage = False
        self._runner = Runner(settings, Machine(settings, RESTARTED if after_fault else None))

    @property
    def state(self) -> ActuatorState:
        with self._runner.machine() as machine:
            return machine.state

    def step(self, message: Message | None, clock_offset_s: float = 0.0) -> None:
        """Take a message, or None for time passing. The offset is our clock minus the service's."""
        with self._runner.machine() as machine:
            now_s = time.monotonic()
            machine.advance(now_s)
            if message:
                try:
                    machine.hear(msgspec.convert(message, StatusWord | FrameWord), now_s, clock_offset_s)
                except msgspec.ValidationError as error:
                    machine.trip(f"a {message['topic']} message cannot be understood ({error!s:.80})", now_s)
            stuck = machine.device.problem if machine.device.overdue_s(now_s) > GIVE_UP_S else None
        self._publish()
        if stuck:
            raise RunError(f"actuator {self._settings.name!r}: {stuck}")

    def _publish(self) -> None:
        with self._runner.machine() as machine:
            state, device, now_s = machine.report(), machine.device, time.monotonic()
            problem, connected = device.problem, device.connected
            if device.settled:
                self._settled_s = now_s
            passing = not (device.settled or state.fault) and now_s < self._settled_s + SETTLE_S
        self._beat(connected)
        self._pass_on_commands(self._runner)
        if not passing and (state != self._reported or now_s >= self._reported_s + REPORT_INTERVAL_S):
            self._log(state, problem)
            self._reported, self._reported_s = state, now_s
            self._report(state)

    def _pass_on_commands(self, runner: Runner) -> None:
        while runner.sent:
            self._report(runner.sent.popleft())

    def _log(self, state: StateReport, problem: str | None) -> None:
        if state.fault not in (None, RESTARTED, self._reported and self._reported.fault):
            log.warning("actuator %r: fault: %s", state.name, state.fault)
        if self._outage and not problem:
            log.info("actuator %r: the device is back, and safe", state.name)
        self._outage = bool(problem)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        last = self._stop(self._runner)
        if last.state is not ActuatorState.STOPPED:
            # The driver is stuck, but a second connection may still get through.
            rescue = Machine(self._settings)
            rescue.device.stop()
            self._stop(Runner(self._settings, rescue))
            last = replace(last, state=ActuatorState.STOPPED, holds=None, output=None)
        if last.holds != "safe":
            last = replace(last, fault=last.fault or "the device does not answer")
        self._report(last)
        if last.holds != "safe":
            raise RunError(
                f"actuator {last.name!r} may NOT be in its safe state; check the device by hand "
                f"({last.fault})"
            )

    def _stop(self, runner: Runner) -> StateReport:
        """Returns once the device is closed, or hangs."""
        deadline_s = time.monotonic() + stop_timeout_s(self._settings)
        while True:
            with runner.machine() as machine:
                now_s = time.monotonic()
                machine.device.stop()
                machine.advance(now_s)
                state, device = machine.report(), machine.device
                over = device.phase is Phase.ENDED or device.overdue_s(now_s) or now_s > deadline_s
                connected = device.connected
            self._beat(connected)
            self._pass_on_commands(runner)
            if over:
                return state
            runner.thread.join(TICK_S)
