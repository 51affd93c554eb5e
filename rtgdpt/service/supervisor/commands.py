"""Carries out the requests of the control socket."""

import logging

from rtgdpt.clock import now_ns
from rtgdpt.errors import InputError
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.schema import Message
from rtgdpt.service.actuators.roster import Roster
from rtgdpt.service.frames.still_switch import StillSwitch
from rtgdpt.service.recording.switch import Recorder
from rtgdpt.service.supervisor.arming import Arming
from rtgdpt.service.supervisor.decisions import Decisions
from rtgdpt.service.supervisor.requests import Background, Record, Report, Reset, Threshold, parse_request

log = logging.getLogger(__name__)


class Commands:
    def __init__(
        self,
        arming: Arming,
        decisions: Decisions,
        publisher: Publisher,
        recorder: Recorder,
        roster: Roster,
        background: StillSwitch,
    ) -> None:
        self._arming, self._decisions, self._publisher = arming, decisions, publisher
        self._recorder, self._roster, self._background = recorder, roster, background

    def apply(self, message: Message, ending: bool) -> str:
        """Returns the command's name. A refused command raises InputError and changes nothing."""
        request = parse_request(message)
        if isinstance(request, Report):
            self._roster.relay(request.fields)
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
            self._recorder.begin()
        elif isinstance(request, Record):
            self._recorder.end()
        elif isinstance(request, Background):
            self._background.command(request.action)
        elif request.command == "arm":
            self._arming.arm()
        else:
            self._arming.disarm()
        fields = request.model_dump(exclude_none=True)
        details = [f"{key} {value!r}" for key, value in fields.items() if key != "command"]
        log.info("command: %s", ", ".join([request.command, *details]))
        last = self._decisions.last
        fields |= {"after_frame": last.frame if last else None, "t_publish_ns": now_ns()}
        self._publisher.publish("command", fields)
        return request.command
