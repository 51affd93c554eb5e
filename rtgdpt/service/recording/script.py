"""For `as_recorded`: what a replay must be told, because the images do not show it."""

from collections.abc import Iterator

import numpy as np

from rtgdpt.cameras.settings import CameraSettings
from rtgdpt.io.recording import Recording, StateEntry
from rtgdpt.tracking.particles import PARTICLE, Particles


class Script:
    def __init__(self, camera: CameraSettings) -> None:
        self._states: Iterator[StateEntry] = iter(())
        self._repeats = False
        if camera.kind == "replay" and camera.as_recorded:
            self._repeats = True
            self._states = Recording(camera.path).states()
        self._next = next(self._states, None)

    def at(self, frame: int) -> StateEntry | None:
        """None unless a recording is being repeated. Frames must be asked for in order."""
        while self._next and self._next.frame < frame:
            self._next = next(self._states, None)
        if self._next and self._next.frame == frame:
            return self._next
        return StateEntry(frame=frame) if self._repeats else None


def recorded_particles(columns: dict[str, list[float | None]]) -> Particles:
    particles = np.zeros(len(columns["x_px"]), PARTICLE)
    for name in PARTICLE.names or ():
        particles[name] = np.array(columns.get(name), np.float64)  # None becomes NaN
    return particles
