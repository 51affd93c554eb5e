"""The rows of the table that a run writes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.stack import Stack
from rtgdpt.io.tables import read_list
from rtgdpt.io.writers import Rows
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.linking import Linker, Links
from rtgdpt.tracking.particles import PARTICLE, Particles


@dataclass(frozen=True)
class Clock:
    """When each frame was taken. With no times and no rate, time counts in frames."""

    fps: float | None = None
    times_s: NDArray[np.float64] | None = None
    note: str = ""

    @property
    def in_seconds(self) -> bool:
        return self.fps is not None or self.times_s is not None

    def time(self, frame: int) -> float:
        return frame / (self.fps or 1) if self.times_s is None else float(self.times_s[frame])


def find_clock(stack: Stack, fps: float | None, times: Path | None) -> Clock:
    if times is not None:
        if fps is not None:
            raise InputError("--fps and --times both say when the frames were taken. Give only one of them.")
        times_s = read_list(times, ("t_s", "time_s"))
        if len(times_s) != len(stack):
            raise InputError(
                f"{times} lists {len(times_s)} times, but {stack.source} has {len(stack)} frames. "
                "Give one time for each frame."
            )
        if len(late := np.flatnonzero(np.diff(times_s) <= 0)):
            raise InputError(
                f"{times}: frame {late[0] + 1} is not later than frame {late[0]}. Times must rise."
            )
        return Clock(times_s=times_s)
    if fps is not None:
        return Clock(fps)
    if interval_s := stack.metadata.frame_interval_s:
        return Clock(
            1 / interval_s, note=f"{1 / interval_s:.6g} fps, from the {stack.metadata.source} metadata."
        )
    return Clock()


def scale_warnings(stack: Stack, calibration: Calibration) -> list[str]:
    """Templates do not fit frames from another objective or binning."""
    theirs, ours = stack.metadata.pixel_size_um, calibration.pixel_size_um
    if theirs is None or math.isclose(theirs, ours, rel_tol=0.01):
        return []
    return [
        f"The calibration's pixel size of {ours:g} µm is used, but the frames' metadata "
        f"says {theirs:g} µm. Were they taken with the same objective and binning?"
    ]


class Result(NamedTuple):
    frame: int
    particles: Particles
    links: Links | None

    @property
    def ids(self) -> NDArray[np.int64] | None:
        return self.links.ids if self.links else None


def link(frames: Iterable[Particles], linker: Linker | None, clock: Clock) -> Iterator[Result]:
    for frame, particles in enumerate(frames):
        yield Result(frame, particles, linker.update(particles, clock.time(frame)) if linker else None)


def row_type(clock: Clock, linked: bool) -> np.dtype[np.void]:
    columns: list[tuple[str, type]] = [
        ("frame", np.int64),
        *((name, np.float32) for name in PARTICLE.names or ()),
    ]
    if clock.in_seconds:
        columns.append(("t_s", np.float64))
    if linked:
        columns += [("id", np.int64), *((name, np.float32) for name in _velocities(clock))]
    return np.dtype(columns)


def table_rows(results: Iterable[Result], clock: Clock, dtype: np.dtype[np.void]) -> Iterator[Rows]:
    for frame, particles, links in results:
        rows = np.empty(len(particles), dtype)
        rows["frame"] = frame
        for name in PARTICLE.names or ():
            rows[name] = particles[name]
        if clock.in_seconds:
            rows["t_s"] = round(clock.time(frame), 9)
        if links is not None:
            rows["id"] = links.ids
            for name, velocity in zip(_velocities(clock), links.velocity_um_s.T, strict=True):
                rows[name] = velocity
        yield rows


def _velocities(clock: Clock) -> list[str]:
    return [f"v{axis}_um_{'s' if clock.in_seconds else 'frame'}" for axis in "xyz"]
