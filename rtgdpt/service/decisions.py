"""From the worker's result to the `particles` and `trigger` messages.

Triggers are decided in the supervisor, so a restart of the worker loses no latch or threshold, and a command
takes effect between two known frames.
"""

import time
from collections.abc import Iterable, Sequence

import numpy as np

from rtgdpt.control.trigger_settings import TriggerSettings
from rtgdpt.control.triggers import Triggers
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.schema import Message
from rtgdpt.service.arming import Arming
from rtgdpt.tracking.particles import PARTICLE

_COLUMNS = PARTICLE.names or ()
_PASSED_ON = ("frame", "t_capture_ns", "t_source_ns", "locate_ms", "complete")


class Decisions:
    def __init__(self, triggers: Sequence[TriggerSettings], arming: Arming, publisher: Publisher) -> None:
        self.triggers = Triggers(triggers)
        self._arming, self._publisher = arming, publisher
        self.last: Message = {"frame": None, "t_capture_ns": None}
        """The newest `particles` message."""
        self.next_id = 0

    def decide(self, result: Message) -> Message:
        """Publish one frame, and return its `particles` message."""
        if result.get("triggers"):
            self.restore(result["triggers"])
        particles = np.frombuffer(result["particles"], PARTICLE)
        message = {key: result[key] for key in _PASSED_ON}
        table = particles.view(np.float64).reshape(-1, len(_COLUMNS))
        message.update(zip(_COLUMNS, table.T.tolist(), strict=True))
        speed_um_s = None
        if "ids" in result:
            velocity = np.frombuffer(result["velocity_um_s"]).reshape(-1, 3)
            message["id"] = np.frombuffer(result["ids"], np.int64).tolist()
            message["vx_um_s"], message["vy_um_s"], message["vz_um_s"] = velocity.T.tolist()
            self.next_id = max(self.next_id, max(message["id"], default=-1) + 1)
            speed_um_s = np.sqrt((velocity * velocity).sum(axis=1))
        changed = self.triggers.update(particles, result["t_source_ns"] / 1e9, speed_um_s)
        message["triggers"] = self.triggers.readings()
        message["armed"], message["arm_count"] = self._arming.armed, self._arming.count
        self.last = message
        self.announce(changed)
        message["t_publish_ns"] = time.monotonic_ns()
        self._publisher.publish("particles", message)
        return message

    def restore(self, snapshot: Message) -> None:
        """Repeat what the operator of a recorded run did to the triggers."""
        before = self.triggers.readings()
        self.triggers.restore(snapshot)
        if self.last["frame"] is not None:
            now = self.triggers.readings()
            self.announce(name for name in now if now[name]["active"] != before[name]["active"])

    def announce(self, names: Iterable[str]) -> None:
        """Publish that these triggers have changed state."""
        for name in names:
            self._publisher.publish(
                "trigger",
                {
                    "name": name,
                    **self.triggers.readings()[name],
                    "frame": self.last["frame"],
                    "t_capture_ns": self.last["t_capture_ns"],
                    "t_publish_ns": time.monotonic_ns(),
                    "armed": self._arming.armed,
                },
            )

    def summary(self) -> Message:
        readings = self.triggers.readings()
        return {
            name: {**state, "value": readings[name]["value"]} for name, state in self.triggers.state().items()
        }
