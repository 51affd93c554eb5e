"""The children that only follow the messages: actuators and the live view."""

import logging
import pkgutil
from typing import Any

from rtgdpt.control.actuator import stop_timeout_s
from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.link import ServiceLink
from rtgdpt.messaging.schema import Message
from rtgdpt.service.child import Child
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.parent import Parent
from rtgdpt.service.view_listener import Listener

log = logging.getLogger(__name__)

ENTRY = "rtgdpt.service.companions:run_companion"
MIN_SILENCE_S = 3.0  # An actuator reports once a second.


def run_companion(
    parent: Parent, function: str, subject: object, endpoints: tuple[str, str], ring: str = "", **options: Any
) -> None:
    """Call `function(subject, link, **options)`. It is named as text, so only its own process imports it."""
    link = ServiceLink(*endpoints, ring, ready=lambda: parent.send("ready"), stop=parent.stop)
    pkgutil.resolve_name(function)(subject, link, **options)


class Companions:
    def __init__(self, config: ServiceConfig, endpoints: tuple[str, str]) -> None:
        self._config, self._endpoints = config, endpoints
        self.actuators = {
            settings.name: Child(
                f"actuator {settings.name!r}",
                ENTRY,
                2 * stop_timeout_s(settings) + 1,
                function="rtgdpt.control.actuator:run_actuator",
                subject=settings,
                endpoints=endpoints,
            )
            for settings in config.actuator
        }
        self.view: Child | None = None

    @property
    def children(self) -> tuple[Child, ...]:
        return (*self.actuators.values(), *([self.view] if self.view else []))

    @property
    def ready(self) -> bool:
        return all(child.ready for child in self.actuators.values())

    def start_view(self, listener: Listener, ring: str, scale: dict[str, float]) -> None:
        self.view = Child(
            "view",
            ENTRY,
            3.0,
            function="rtgdpt.view.live.server:run_view",
            subject=listener,
            endpoints=self._endpoints,
            ring=ring,
            triggers=self._config.trigger,
            **scale,
        )
        self.view.start()

    def watch(self, now_s: float) -> None:
        """A stopped actuator cannot send its safe state, but its successor will."""
        limit_s = max(self._config.service.stall_s, MIN_SILENCE_S)
        for child in self.actuators.values():
            if child.ready and now_s - child.heard_s > limit_s:
                child.kill(f"silent for {limit_s:g} s")

    def lose(self, child: Child) -> Message | None:
        """A child has ended. Returns the report to publish in the name of an actuator."""
        if child is self.view and child.failures >= self._config.service.max_restarts:
            log.error("view: %s; the service goes on without it", child.cause)
            return None
        name = next((name for name, each in self.actuators.items() if each is child), None)
        if name and not child.ever_ready:
            if child.cause_type == "input":
                raise InputError(child.cause)
            if child.failures >= self._config.service.max_restarts:
                raise RunError(f"{child.name} does not start: {child.cause}")
        # An actuator is restarted without limit: each start is another try to send its safe state.
        log.warning("%s: %s; restarting it", child.name, child.cause)
        child.restart_later()
        if name is None:
            return None
        child.arguments["after_fault"] = child.ever_ready
        return {"name": name, "state": "fault", "fault": child.cause, "holds": None, "output": None}

    def doubt(self, child: Child) -> str | None:
        """A child has ended while the service stops. Says why its hardware may not be safe."""
        if child not in self.actuators.values() or not child.cause_type:
            return None
        if child.cause_type == "run":  # in its own words
            return child.cause
        if child.ever_ready:
            return f"{child.name} may NOT be in its safe state; check the device by hand ({child.cause})"
        return None
