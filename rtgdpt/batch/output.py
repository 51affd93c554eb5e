"""The rows of the table that a run writes."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtgdpt.batch.clock import Clock
from rtgdpt.io.stack import Stack
from rtgdpt.io.writers import Rows
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.linking import Linker, Links
from rtgdpt.tracking.particles import PARTICLE, Particles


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
    image: int
    """Its place in the stack."""
    frame: int
    particles: Particles
    links: Links | None

    @property
    def ids(self) -> NDArray[np.int64] | None:
        return self.links.ids if self.links else None


def link(frames: Iterable[Particles], linker: Linker | None, clock: Clock) -> Iterator[Result]:
    for image, particles in enumerate(frames):
        links = linker.update(particles, clock.time(image)) if linker else None
        yield Result(image, clock.frame(image), particles, links)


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
    for image, frame, particles, links in results:
        rows = np.empty(len(particles), dtype)
        rows["frame"] = frame
        for name in PARTICLE.names or ():
            rows[name] = particles[name]
        if clock.in_seconds:
            rows["t_s"] = round(clock.time(image), 9)
        if links is not None:
            rows["id"] = links.ids
            for name, velocity in zip(_velocities(clock), links.velocity_um_s.T, strict=True):
                rows[name] = velocity
        yield rows


def _velocities(clock: Clock) -> list[str]:
    return [f"v{axis}_um_{'s' if clock.in_seconds else 'frame'}" for axis in "xyz"]
