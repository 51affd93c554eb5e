"""Decides whether an actuator may leave its safe state. It has no clock and no I/O of its own."""

import math

from rtgdpt.messaging.records import ActuatorState


class Interlock:
    """Armed means: the service says so, the data is fresh, and an arm command has followed every fault.

    The service counts arm commands and repeats the count in every message, so no single message matters.
    """

    def __init__(self, timeout_s: float, rearm: bool) -> None:
        self._timeout_s = timeout_s
        self._rearm = rearm
        self._run_id: object = None
        self._armed = False
        self._arm_count = 0
        self._fresh_until_s = -math.inf
        self.fault: str | None = None

    @property
    def state(self) -> ActuatorState:
        if self.fault:
            return ActuatorState.FAULT
        if not self._armed:
            return ActuatorState.DISARMED
        return ActuatorState.ARMED if self._fresh_until_s > -math.inf else ActuatorState.WAITING

    def trip(self, cause: str) -> None:
        self.fault = cause
        self._fresh_until_s = -math.inf

    def advance(self, now_s: float) -> None:
        """Call before each message too: data that arrives after a gap must not hide the gap."""
        if self.state is ActuatorState.ARMED and now_s >= self._fresh_until_s:
            self.trip(f"no data newer than {self._timeout_s:g} s")

    def hear(self, run_id: object, armed: bool, arm_count: int) -> None:
        """Take the service's word on arming."""
        if run_id != self._run_id:
            if self.state is ActuatorState.ARMED:
                self.trip("the service restarted")
        elif arm_count > self._arm_count:
            self.fault = None
        self._run_id, self._armed, self._arm_count = run_id, armed, arm_count
        if not armed:
            self._fresh_until_s = -math.inf

    def feed(self, captured_s: float, now_s: float) -> bool:
        """Take a frame's capture time, and say whether the actuator may act on that frame."""
        if now_s >= captured_s + self._timeout_s:
            return False
        if self._rearm:
            self.fault = None
        if self.fault or not self._armed:
            return False
        self._fresh_until_s = captured_s + self._timeout_s
        return True
