"""Particles joined into tracks, one frame at a time.

Each track predicts where its particle will be from its velocity; a new track borrows the velocity of the
nearest moving one. Predictions and particles are then paired, closest first.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.tracking.frame_clock import FrameClock
from rtgdpt.tracking.linking_settings import LinkSettings
from rtgdpt.tracking.pairing import closest_first, near_pairs
from rtgdpt.tracking.particles import PARTICLE, Particles

__all__ = ["LinkSettings", "Linker", "Links"]

# The columns of a track. SHIFT and SPAN are fading sums of its steps in space and time.
_POSITION, _VELOCITY, _SHIFT = slice(0, 3), slice(3, 6), slice(6, 9)
_SPAN, _SEEN_S, _MISSED, _ID, _COLUMNS = range(9, 14)

_PAUSE_STEPS = 25  # after a silence of this many usual time steps, no prediction is worth anything
_DONORS = 256  # moving tracks that a new one may borrow from; bounds the time in crowded frames


class Links(NamedTuple):
    """One row for each particle, in the order given."""

    ids: NDArray[np.int64]
    velocity_um_s: NDArray[np.float64]
    """(particles, 3): x, y, z. NaN where a particle is seen for the first time."""


class Linker:
    """Gives each particle the id of its track, counting from 0, and its velocity."""

    def __init__(self, pixel_size_um: float, depth_um: float, settings: LinkSettings | None = None) -> None:
        settings = settings or LinkSettings()
        self._pixel_size_um = pixel_size_um
        in_plane = settings.search_px * pixel_size_um
        # Positions are kept in units of the search range, so that the range is the unit ball.
        self._unit_um = np.array([in_plane, in_plane, settings.search_z_um or depth_um / 5])
        self._max_gap = settings.max_gap_frames
        self._fading = 1 - 1 / settings.smoothing_frames
        self._tracks = np.empty((0, _COLUMNS))
        self._next_id = 0
        self._clock = FrameClock()

    def predict(self, t_s: float) -> Particles:
        """Where the particles of the last frame should be at `t_s`: a `start` for `Locator.locate`."""
        tracks = self._alive(t_s)
        x, y, z = (_advance(tracks[tracks[:, _MISSED] == 0], t_s) * self._unit_um).T
        particles = np.zeros(len(x), PARTICLE)
        particles["x_um"], particles["y_um"], particles["z_um"] = x, y, z
        particles["x_px"], particles["y_px"] = x / self._pixel_size_um, y / self._pixel_size_um
        return particles

    def update(self, particles: Particles, t_s: float) -> Links:
        """Link the particles of the frame taken at `t_s`. Call it for empty frames too."""
        last_s = -math.inf if self._clock.last_s is None else self._clock.last_s
        if not last_s <= t_s < math.inf:
            raise InputError(f"A frame at {t_s} s follows one at {last_s} s. Link frames in order of time.")
        old = self._alive(t_s)
        new = np.zeros((len(particles), _COLUMNS))
        for axis, name in enumerate(("x_um", "y_um", "z_um")):
            new[:, axis] = particles[name]
        new[:, _POSITION] /= self._unit_um
        new[:, _SEEN_S] = t_s

        was, now = self._pair(old, new[:, _POSITION], t_s)
        before, after = old[was], new[now]
        after[:, _SHIFT] = self._fading * before[:, _SHIFT] + after[:, _POSITION] - before[:, _POSITION]
        after[:, _SPAN] = self._fading * before[:, _SPAN] + (t_s - before[:, _SEEN_S])
        after[:, _ID] = before[:, _ID]
        new[:, _ID] = -1
        new[now] = after
        born = np.flatnonzero(new[:, _ID] < 0)
        new[born, _ID] = np.arange(self._next_id, self._next_id + len(born))
        self._next_id += len(born)

        moving = new[:, _SPAN] > 0
        velocity = new[:, _SHIFT] / np.where(moving, new[:, _SPAN], np.nan)[:, None]
        new[:, _VELOCITY] = velocity
        if not moving.all():
            new[~moving, _VELOCITY] = _borrow(new[~moving], new[moving])

        old[:, _MISSED] += 1
        old[was, _MISSED] = math.inf
        self._tracks = np.concatenate([new, old[old[:, _MISSED] <= self._max_gap]])
        self._clock.tick(float(t_s))
        return Links(new[:, _ID].astype(np.int64), velocity * self._unit_um)

    def snapshot(self) -> dict[str, Any]:
        """The exact state in JSON types, so that a recording that starts mid-run replays alike."""
        times = {"t_s": self._clock.last_s, "step_s": self._clock.interval_s}
        return {"tracks": self._tracks.tolist(), "next_id": self._next_id, **times}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Continue from the snapshot of a linker with the same settings."""
        self._tracks = np.array(snapshot["tracks"], np.float64).reshape(-1, _COLUMNS)
        self._next_id = int(snapshot["next_id"])
        self._clock = FrameClock(snapshot["t_s"], snapshot["step_s"])

    def _alive(self, t_s: float) -> NDArray[np.float64]:
        paused = self._clock.interval_s and self._clock.is_outage(t_s, _PAUSE_STEPS)
        return self._tracks[:0] if paused else self._tracks

    def _pair(
        self, tracks: NDArray[np.float64], found: NDArray[np.float64], t_s: float
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        # A prediction worsens with its age, and one without a velocity of its own is worst.
        age = (t_s - tracks[:, _SEEN_S]) / (self._clock.interval_s or math.inf)
        reach_squared = np.where(tracks[:, _SPAN] > 0, np.minimum(np.maximum(age, 1), 4), 4)
        was, now, offset = near_pairs(_advance(tracks, t_s), found, 2.0)
        squared = np.einsum("ij,ij->i", offset, offset)
        reach_squared = reach_squared[was]
        within = squared <= reach_squared
        # The handicap lets a well-known track win over a doubtful one that happens to lie as close.
        cost = squared + 0.02 * reach_squared
        return closest_first(was[within], now[within], cost[within])


def _advance(tracks: NDArray[np.float64], t_s: float) -> NDArray[np.float64]:
    return tracks[:, _POSITION] + tracks[:, _VELOCITY] * (t_s - tracks[:, _SEEN_S, None])


def _borrow(young: NDArray[np.float64], moving: NDArray[np.float64]) -> NDArray[np.float64]:
    """The in-plane velocity of the nearest moving track. Its z velocity is mostly noise."""
    if not len(moving):
        return np.zeros((len(young), 3))
    donors = moving[:: -(-len(moving) // _DONORS)]
    offset = young[:, None, _POSITION] - donors[:, _POSITION]
    velocity: NDArray[np.float64] = donors[np.einsum("ijk,ijk->ij", offset, offset).argmin(axis=1), _VELOCITY]
    velocity[:, 2] = 0
    return velocity
