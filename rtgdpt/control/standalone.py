"""An actuator that runs on its own, perhaps on another computer."""

import math
import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Annotated

import msgspec
from pydantic import AfterValidator, Field

from rtgdpt.control.actuator import TICK_S, TOPICS, Actuator, Report
from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.errors import InputError
from rtgdpt.io.settings import FilePath, Settings, load_settings
from rtgdpt.io.toml import read_toml
from rtgdpt.messaging.control_client import Reporter
from rtgdpt.messaging.endpoints import check_endpoint, is_local
from rtgdpt.messaging.records import CommandReport, StateReport
from rtgdpt.messaging.schema import DEFAULT_ENDPOINT, Message
from rtgdpt.messaging.subscriber import Subscriber

MAX_CLOCK_DRIFT = 1e-3  # twice what NTP may slew a clock by


class SubscribeSettings(Settings):
    endpoint: Annotated[str, AfterValidator(check_endpoint)] = DEFAULT_ENDPOINT
    keys: FilePath | None = None


class ActuatorFile(Settings):
    subscribe: SubscribeSettings = SubscribeSettings()
    actuator: tuple[ActuatorSettings, ...] = Field(max_length=64)


def load_actuator(path: Path, name: str | None) -> tuple[SubscribeSettings, ActuatorSettings]:
    if "camera" in read_toml(path):
        raise InputError(
            f"{path} configures a service, and `rtgdpt run` starts its actuators itself; "
            "to run one on its own, move its [[actuator]] table to a file of its own"
        )
    file = load_settings(path, ActuatorFile)
    chosen = [each for each in file.actuator if name in (None, each.name)]
    if len(chosen) != 1:
        names = ", ".join(each.name for each in file.actuator) or "it has none"
        raise InputError(f"{path}: name exactly one of its actuators, which must differ in name: {names}")
    return file.subscribe, chosen[0]


class ClockOffset:
    """Our monotonic clock minus the service's, taken from the message that travelled fastest.

    Messages that sat in a queue therefore show their age, though the two computers share no clock.
    """

    def __init__(self) -> None:
        self._epoch: object = None
        self._updated_s = 0.0
        self.offset_s = math.inf

    def update(self, epoch: object, published_s: float, now_s: float) -> None:
        drifted_s = self.offset_s + MAX_CLOCK_DRIFT * (now_s - self._updated_s)
        self.offset_s = min(now_s - published_s, drifted_s if epoch == self._epoch else math.inf)
        self._epoch, self._updated_s = epoch, now_s


class _Reports:
    """Shows each report, and passes it to a service on this computer for its view and recording."""

    def __init__(self, endpoint: str, show: Report) -> None:
        self._local = is_local(endpoint)
        self._show = show
        self._control: object = None
        self._reporter: Reporter | None = None

    def follow(self, status: Message) -> None:
        control = status.get("control_endpoint")
        if self._local and control != self._control and isinstance(control, str) and is_local(control):
            self.close()
            self._control, self._reporter = control, Reporter(control)

    def __call__(self, report: StateReport | CommandReport) -> None:
        if self._reporter:  # The pid tells it from another actuator of the same name.
            self._reporter.report("actuator", **msgspec.to_builtins(report), pid=os.getpid())
        self._show(report)

    def close(self) -> None:
        if self._reporter:
            self._reporter.close()
            self._reporter = None


def run_standalone(
    source: SubscribeSettings,
    settings: ActuatorSettings,
    stopping: Callable[[], bool],
    show: Report,
) -> None:
    """Follow whichever service publishes at the endpoint, until `stopping` says so."""
    clock = ClockOffset()
    with (
        closing(_Reports(source.endpoint, show)) as reports,
        Subscriber(source.endpoint, TOPICS, keys=source.keys) as messages,
        Actuator(settings, reports) as actuator,
    ):
        while not stopping():
            message = messages.receive(TICK_S)
            if message and isinstance(published_ns := message.get("t_publish_ns"), int):
                # Arming starts afresh: after a suspend, the old offset would make all data look stale.
                epoch = message.get("run_id"), message.get("arm_count")
                clock.update(epoch, published_ns / 1e9, time.monotonic())
            if message and message["topic"] == "status":
                reports.follow(message)
            actuator.step(message, clock.offset_s)
