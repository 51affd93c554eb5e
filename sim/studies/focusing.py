"""What the studies of the trigger share: the focusing run, and when its trigger fires."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rtgdpt.control.metrics import Meter
from rtgdpt.control.trigger_settings import TriggerSettings
from rtgdpt.control.triggers import Triggers
from rtgdpt.simulation.experiment import Experiment
from rtgdpt.simulation.settings import LightSettings, Scenario

Kind = Literal["darkfield", "brightfield", "disturbed"]
KINDS: tuple[Kind, ...] = ("darkfield", "brightfield", "disturbed")
FPS = Scenario().fps
THRESHOLD = 0.9
TRIGGER = TriggerSettings.model_validate(
    {
        "name": "focused",
        "metric": "fraction",
        "region": {"z_um": [33.33, 66.67]},
        "among": {"x_um": [25, 307]},
        "at_least": THRESHOLD,
    }
)


def focusing_run(kind: Kind, seed: int) -> Scenario:
    return Scenario(seed=seed, light=LightSettings(kind=kind))


def true_fractions(scenario: Scenario) -> NDArray[np.float64]:
    """In each frame of the run. Nothing is rendered."""
    sample, meter = Experiment(scenario).sample, Meter(TRIGGER)
    values = []
    for index in range(scenario.frames):
        sample.advance(index / scenario.fps)
        values.append(meter.measure(sample.in_view(), None))
    return np.array(values, np.float64)


def first_frame(fractions: NDArray[np.float64], level: float = THRESHOLD) -> int | None:
    reached = np.flatnonzero(fractions >= level - 1e-9)
    return int(reached[0]) if len(reached) else None


def firing_frame(frames: Iterable[tuple[int, NDArray[np.void]]]) -> int | None:
    """Where the service's trigger fires on these (index, particles). Takes no frame after that."""
    triggers = Triggers([TRIGGER])
    return next((index for index, particles in frames if triggers.update(particles, index / FPS)), None)
