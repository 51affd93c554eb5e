"""What a device should be doing, given a trigger's reading."""

import math
from dataclasses import dataclass
from typing import Literal

from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.control.pi import PIController

Purpose = Literal["safe", "setup", "active", "inactive", "pi"]


@dataclass(frozen=True)
class Demand:
    purpose: Purpose
    commands: tuple[str, ...]
    on_entry: tuple[str, ...] = ()
    """Follows `commands` when the device comes from another purpose."""
    frame: int | None = None
    output: float | None = None
    expires_s: float = math.inf
    """From this time on the monotonic clock, the safe state takes its place."""


class Policy:
    """Maps readings to demands during one armed period."""

    def __init__(self, settings: ActuatorSettings) -> None:
        self._settings = settings
        self._controller = PIController(settings.pi) if settings.pi else None
        self._last_s: float | None = None
        self._output: float | None = None
        self._output_due_s = -math.inf

    def demand(self, value: float | None, active: bool, frame: int, captured_s: float) -> Demand:
        settings = self._settings
        expires_s = captured_s + settings.timeout_s
        if settings.pi is None:
            commands = settings.active if active else settings.inactive
            purpose: Purpose = "active" if active else "inactive"
            return Demand(purpose, commands or settings.safe, frame=frame, expires_s=expires_s)

        dt_s = 0.0 if self._last_s is None else max(captured_s - self._last_s, 0.0)
        self._last_s = captured_s
        # Without a value there is no error to act on, so the output stays where it is.
        if self._controller and value is not None and math.isfinite(value):
            output = self._controller.update(value, dt_s)
            if captured_s >= self._output_due_s:
                self._output, self._output_due_s = output, captured_s + settings.pi.interval_s
        if self._output is None:
            return Demand("safe", settings.safe)
        command = settings.pi.command.format(output=self._output)
        return Demand("pi", (command,), settings.pi.start, frame, self._output, expires_s)
