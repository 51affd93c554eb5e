"""Watches one actuator. One that dies or freezes cannot send its safe state, but its successor will."""

import logging
from functools import partial

from rtgdpt.control.actuator import stop_timeout_s
from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.records import ActuatorState, StateReport
from rtgdpt.service.actuators.process import run_actuator
from rtgdpt.service.actuators.roster import Roster
from rtgdpt.service.config import SupervisorSettings
from rtgdpt.service.processes.child import Child
from rtgdpt.service.processes.records import ActuatorBeat, ActuatorSent, ActuatorStated, News, TakeDevice
from rtgdpt.service.processes.role import Role

log = logging.getLogger(__name__)

DOUBT_S = 0.3
"""After this silence a successor begins its imports, which take most of the time to the safe state."""
FROZEN_S = 1.0
SPARE_S = 10.0
"""How long a successor is kept that was not needed."""
MIN_OPENING_S = 3.0
"""Vendors' libraries may hold up a whole process while they connect."""
RETRY_S = 0.25
LAST_SUCCESSORS = 3


class ActuatorRole(Role):
    def __init__(
        self, settings: ActuatorSettings, endpoint: str, limits: SupervisorSettings, roster: Roster
    ) -> None:
        super().__init__(
            Child(f"actuator {settings.name!r}", 2 * stop_timeout_s(settings) + 1, critical=True)
        )
        self._settings, self._limits, self._roster = settings, limits, roster
        self._job = partial(run_actuator, settings=settings, endpoint=endpoint)
        self._doubted_s = 0.0
        self._beat: ActuatorBeat | None = None
        self._report: StateReport | None = None
        """The present process's newest, like the beat."""
        self._owed = False
        """The device may have been left on. An armed actuator may have sent more than it reported."""
        self._logged = ""
        self._last_successors = LAST_SUCCESSORS
        self.doubt: str | None = None
        """Once it has stopped: why its device may not be safe."""

    def start(self) -> None:
        self._beat = self._report = None
        self.child.start(self._job)
        self.child.send(TakeDevice(after_fault=self.child.ever_ready))
        if self.stopping:  # It is there only to send the safe state.
            self.child.ask_to_stop()

    def hear(self, news: News) -> None:
        match news:
            case ActuatorBeat():
                self._beat = news
            case ActuatorStated(report):
                self._report = report
                self._roster.note(report, self.child.pid)
                self._owed = report.state is not ActuatorState.FAULT or report.holds != "safe"
                if report.fault is None:
                    self._logged = ""
            case ActuatorSent(report):
                self._roster.note(report, self.child.pid)

    def watch(self, now_s: float) -> None:
        silent_s = now_s - self.child.heard_s
        if silent_s < DOUBT_S or not self.child.channel:
            if self.child.channel and now_s > self._doubted_s + SPARE_S:
                self.child.dismiss_spare()
        elif self.child.suspended:
            self.child.kill("stopped by a signal")
        elif self._beat:
            self._doubted_s = now_s
            self.child.prepare(self._job)
            limit_s = FROZEN_S if self._beat.connected else max(self._limits.stall_s, MIN_OPENING_S)
            if silent_s > limit_s:
                self.child.kill(f"silent for {limit_s:g} s")

    def lose(self, now_s: float) -> None:
        child, report = self.child, self._report
        ended = report is not None and report.state is ActuatorState.STOPPED
        if not (ended and self.stopping):
            self._roster.note(
                StateReport(name=self._settings.name, state=ActuatorState.FAULT, fault=child.cause), None
            )
        if self.stopping:
            self._lose_last(now_s, report if ended else None)
            return
        if not child.ever_ready and child.blame == "input":
            raise InputError(child.cause)
        if not child.ever_ready and child.failures >= self._limits.max_restarts:
            raise RunError(f"{child.name} does not start: {child.cause}")
        if self._logged != child.cause:
            log.warning("%s: %s; restarting it", child.name, child.cause)
        self._logged = child.cause
        # Without limit, since each start is another try to send the safe state; and soon, if that is owed.
        child.restart_later()
        if self._owed and child.blame == "crash":
            child.due_s = min(child.due_s or now_s, now_s + RETRY_S)

    def _lose_last(self, now_s: float, last: StateReport | None) -> None:
        child = self.child
        if last and last.holds == "safe":
            return
        if not last and child.blame not in ("input", "run") and self._last_successors:
            self._last_successors -= 1
            child.due_s = now_s
        elif last and child.blame == "run":  # in its own words
            self.doubt = child.cause
        elif last or child.ever_ready:
            self.doubt = (
                f"{child.name} may NOT be in its safe state; check the device by hand ({child.cause})"
            )

    def stop(self) -> None:
        self.stopping = True
        if self.child.channel:
            self.child.ask_to_stop()
        elif self.child.due_s is not None:
            self.child.due_s = 0.0
