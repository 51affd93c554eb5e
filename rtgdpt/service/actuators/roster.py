"""What the service knows of each device: its own actuators', and those of actuators that run on their own."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import msgspec

from rtgdpt.clock import now_ns
from rtgdpt.errors import InputError
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.records import ActuatorState, CommandReport, StateReport
from rtgdpt.messaging.schema import Message

MAX_ACTUATORS = 64
SILENT_S = 3.0  # An actuator reports once a second.

_NEWS = ("state", "holds", "arm_count", "disarm_count")
_SAFE_STATES = (ActuatorState.DISARMED, ActuatorState.FAULT, ActuatorState.STOPPED)
_ARMED_STATES = (ActuatorState.ARMED, ActuatorState.WAITING)


@dataclass(frozen=True)
class _Entry:
    fields: Message
    heard_s: float

    def silent(self, now_s: float) -> bool:
        return self.fields["state"] != ActuatorState.STOPPED and now_s - self.heard_s > SILENT_S


class Roster:
    def __init__(self, own: Iterable[str], publisher: Publisher) -> None:
        self._publisher = publisher
        self._own = tuple(own)
        self.changes = 0
        """Grows when a device's state does, but not with a controller's output."""
        self._entries = {
            name: _Entry(
                msgspec.to_builtins(StateReport(name=name, state=ActuatorState.CONNECTING)), time.monotonic()
            )
            for name in self._own
        }

    def note(self, report: StateReport | CommandReport, pid: int | None) -> None:
        """From one of the service's own."""
        self._take(msgspec.to_builtins(report) | {"pid": pid})

    def relay(self, fields: Message) -> None:
        """From the control socket. It never passes for another actuator that has the same name."""
        name, pid, now_s = fields.get("name"), fields.get("pid"), time.monotonic()
        if not isinstance(name, str):
            raise InputError("report: an actuator's report needs a name")
        names = (name if number == 1 else f"{name} ({number})" for number in count(1))
        shown = next(each for each in names if self._is_free(each, pid, now_s))
        if "state" in fields and pid is not None:  # It may have gone by another name so far.
            for key, entry in list(self._entries.items()):
                if key != shown and key.startswith(f"{name} (") and entry.fields.get("pid") == pid:
                    del self._entries[key]
        self._take(fields | {"name": shown})

    def _is_free(self, name: str, pid: object, now_s: float) -> bool:
        if name in self._own or not (entry := self._entries.get(name)):
            return name not in self._own
        gone = entry.silent(now_s) or entry.fields["state"] == ActuatorState.STOPPED
        return gone or entry.fields.get("pid") == pid

    def _take(self, fields: Message) -> None:
        if "state" in fields and (fields["name"] in self._entries or len(self._entries) < MAX_ACTUATORS):
            before = self._entries.get(fields["name"])
            self.changes += not before or any(before.fields.get(key) != fields.get(key) for key in _NEWS)
            self._entries[fields["name"]] = _Entry(fields, time.monotonic())
        self._publisher.publish("actuator", fields | {"t_publish_ns": now_ns()})

    def summary(self, armed: bool, arm_count: int, disarm_count: int) -> dict[str, Message]:
        """The newest reports. `confirmed` says that a device is known to do as the service now asks."""
        now_s, summary = time.monotonic(), {}
        for name, entry in self._entries.items():
            report = entry.fields | {"silent": entry.silent(now_s)}
            if report["silent"]:
                report |= {"holds": None, "output": None}
            # A lab's own program need not repeat the counts.
            heard = report.get("arm_count", arm_count), report.get("disarm_count", disarm_count)
            if report["state"] == ActuatorState.STOPPED:
                confirmed = report.get("holds") == "safe"
            elif armed:
                confirmed = heard[0] == arm_count and report["state"] in _ARMED_STATES and report.get("holds")
            else:
                answers = heard == (arm_count, disarm_count) and report["state"] in _SAFE_STATES
                confirmed = answers and report.get("holds") == "safe"
            summary[name] = report | {"confirmed": bool(confirmed)}
        return summary
