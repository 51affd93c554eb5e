"""Carries out the requests of the control socket."""

import logging
import time
from collections.abc import Mapping

from rtgdpt.errors import InputError
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.schema import Message
from rtgdpt.service.arming import Arming
from rtgdpt.service.child import Child
from rtgdpt.service.decisions import Decisions
from rtgdpt.service.recording.switch import Recorder
from rtgdpt.service.requests import Record, Report, Reset, Threshold, parse_request

log = logging.getLogger(__name__)

MAX_ACTUATORS = 64
"""Names that `status` keeps. Actuators that run on their own report too."""


class Commands:
    def __init__(
        self,
        arming: Arming,
        decisions: Decisions,
        publisher: Publisher,
        recorder: Recorder,
        children: Mapping[str, Child],
    ) -> None:
        self._arming, self._decisions, self._publisher = arming, decisions, publisher
        self._recorder, self._children = recorder, children
        self.actuators: dict[str, Message] = {
            name: {"name": name, "state": "connecting"} for name in children
        }
        """The newest report of each that gives a state."""

    def apply(self, message: Message, ending: bool) -> str:
        """Returns the command's name. A refused command raises InputError and changes nothing."""
        request = parse_request(message)
        if isinstance(request, Report):
            self.relay(request.fields)
        if request.command in ("status", "report"):
            return request.command
        if ending and request.command != "disarm":
            raise InputError("the service is stopping")

        triggers = self._decisions.triggers
        if isinstance(request, Reset):
            self._decisions.announce(triggers.reset(request.name))
        elif isinstance(request, Threshold):
            triggers.set_threshold(request.name, at_least=request.at_least, at_most=request.at_most)
        elif isinstance(request, Record) and request.on:
            self._recorder.start()
        elif isinstance(request, Record):
            self._recorder.stop()
        elif request.command == "arm":
            self._arming.arm()
        else:
            self._arming.disarm()
        fields = request.model_dump(exclude_none=True)
        details = [f"{key} {value!r}" for key, value in fields.items() if key != "command"]
        log.info("command: %s", ", ".join([request.command, *details]))
        fields |= {"after_frame": self._decisions.last["frame"], "t_publish_ns": time.monotonic_ns()}
        self._publisher.publish("command", fields)
        return request.command

    def relay(self, fields: Message) -> None:
        name = fields.get("name")
        if not isinstance(name, str):
            raise InputError("report: an actuator's report needs a name")
        if name in self._children:
            self._children[name].heard_s = time.monotonic()
        if "state" in fields and (name in self.actuators or len(self.actuators) < MAX_ACTUATORS):
            self.actuators[name] = fields
        self._publisher.publish("actuator", fields | {"t_publish_ns": time.monotonic_ns()})
