"""An actuator: follows one trigger over ZeroMQ, and falls back to its safe state by itself."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any, Self

from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.control.demand import Demand, Policy
from rtgdpt.control.device import Device, call_limit_s, open_limit_s
from rtgdpt.control.drivers import create_driver
from rtgdpt.control.interlock import Interlock
from rtgdpt.errors import RunError
from rtgdpt.messaging.link import ServiceLink
from rtgdpt.messaging.schema import Message

log = logging.getLogger(__name__)

TOPICS = ("particles", "status")
TICK_S = 0.05
REPORT_INTERVAL_S = 1.0
GIVE_UP_S = 2.0  # how long a call may stay hung before the process ends, which is all that frees the device

Report = Callable[[dict[str, Any]], None]


def stop_timeout_s(settings: ActuatorSettings) -> float:
    """How long to let an actuator stop: a command in progress, a new connection, and the safe state."""
    return 1.0 + open_limit_s(settings) + (1 + len(settings.safe)) * call_limit_s(settings)


class Actuator:
    """Sends the safe state on creation and on leaving its `with` block. Call `step` at least every TICK_S."""

    def __init__(self, settings: ActuatorSettings, report: Report, *, after_fault: bool = False) -> None:
        self._settings = settings
        self._report = report
        self._safe = Demand("safe", settings.safe)
        self._interlock = Interlock(settings.timeout_s, settings.rearm_after_fault)
        if after_fault:
            self._interlock.trip("the actuator's process was restarted")
        self._policy = Policy(settings)
        self._connected = False
        self._stopped = False
        self._reported: tuple[object, ...] = ()
        self._report_due_s = 0.0
        self._device = Device(settings, create_driver(settings))

    @property
    def state(self) -> str:
        if self._stopped:
            return "stopped"
        return self._interlock.state if self._connected or self._interlock.fault else "connecting"

    def step(self, message: Message | None, clock_offset_s: float = 0.0) -> None:
        """Take a message, or None for time passing. The offset is our clock minus the service's."""
        now_s = time.monotonic()
        self._watch(now_s)
        if message:
            try:
                self._take(message, now_s, clock_offset_s)
            except (KeyError, TypeError, ValueError) as error:
                self._interlock.trip(f"a {message['topic']} message cannot be understood ({error!r:.80})")
            self._watch(now_s)
        self._publish()
        if self._device.overdue_s() > GIVE_UP_S:
            raise RunError(f"actuator {self._settings.name!r}: {self._device.problem}")

    def _watch(self, now_s: float) -> None:
        self._interlock.advance(now_s)
        if problem := self._device.poll_problem():
            self._interlock.trip(problem)
        self._connected |= self._device.holds is not None
        if self.state != "armed":
            self._device.want(self._safe)
            self._policy = Policy(self._settings)

    def _take(self, message: Message, now_s: float, clock_offset_s: float) -> None:
        armed = message["armed"] is True and message.get("state") not in ("stopped", "failed")
        self._interlock.hear(message["run_id"], armed, int(message["arm_count"]))
        if message["topic"] != "particles" or not self._connected or self._device.problem:
            return
        name = self._settings.trigger
        if name not in message["triggers"]:
            self._interlock.trip(f"the service has no trigger named {name!r}")
            return
        reading = message["triggers"][name]
        value = None if reading["value"] is None else float(reading["value"])
        active, frame = reading["active"] is True, int(message["frame"])
        captured_s = min(message["t_capture_ns"] / 1e9 + clock_offset_s, now_s)
        if math.isfinite(captured_s) and self._interlock.feed(captured_s, now_s):
            self._device.want(self._policy.demand(value, active, frame, captured_s))

    def _publish(self) -> None:
        name = self._settings.name
        while self._device.sent:
            sent = self._device.sent.popleft()
            fields = {"command": sent.command, "purpose": sent.demand.purpose, "frame": sent.demand.frame}
            self._report(
                {"name": name, **fields, "t_sent_ns": sent.t_ns, "repeat": sent.repeat, "error": sent.error}
            )

        holds, state, fault = self._device.holds, self.state, self._interlock.fault
        purpose, output = (holds.purpose, holds.output) if holds else (None, None)
        now_s = time.monotonic()
        if (state, fault, purpose, output) == self._reported and now_s < self._report_due_s:
            return
        if fault and fault not in self._reported:
            log.warning("actuator %r: fault: %s", name, fault)
        self._reported, self._report_due_s = (state, fault, purpose, output), now_s + REPORT_INTERVAL_S
        self._report({"name": name, "state": state, "fault": fault, "holds": purpose, "output": output})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        settings = self._settings
        finished = self._device.stop(stop_timeout_s(settings))
        problem = self._device.poll_problem()
        if not finished:
            # The driver is stuck, but a second connection may still get through.
            rescue = Device(settings, create_driver(settings))
            rescue.stop(stop_timeout_s(settings))
            self._device.sent.extend(rescue.sent)
        self._stopped = True
        safe = finished and self._device.holds is not None
        if not safe:
            self._interlock.trip(problem or "the device does not answer")
        self._publish()
        if not safe:
            raise RunError(
                f"actuator {settings.name!r} may NOT be in its safe state; check the device by hand "
                f"({self._interlock.fault})"
            )


def run_actuator(settings: ActuatorSettings, link: ServiceLink, *, after_fault: bool = False) -> None:
    """The process that `rtgdpt run` starts for each actuator."""
    with (
        link.reporter() as reporter,
        link.subscribe(TOPICS) as messages,
        Actuator(
            settings, lambda fields: reporter.report("actuator", **fields), after_fault=after_fault
        ) as actuator,
    ):
        heard = ready = False
        while not link.stopping:
            message = messages.receive(TICK_S)
            actuator.step(message)
            # The service greets each subscriber with a status, so from here on no frame is missed.
            heard |= message is not None
            if heard and not ready and actuator.state != "connecting":
                ready = True
                link.ready()
