"""What stays still in a real channel: beads stuck to floor and ceiling, specks, and the side walls."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtgdpt.simulation.optics import Image
from rtgdpt.simulation.settings import Scenario

SPECK_PX = (1.5, 5.0)
"""The range of a speck's standard deviation, along each axis."""
WALL_PX = 3.5
WALL_ROUGHNESS = 0.4
WALL_PERIOD_PX = 57


def draw_dirt(scenario: Scenario, beads: Callable[[NDArray[np.float64]], Image]) -> Image:
    """In counts, and negative where particles are dark. `beads` draws particles at rows of x, y and z."""
    dirt, channel, (height, width) = scenario.dirt, scenario.channel, scenario.shape
    rng = np.random.default_rng([scenario.seed, 2])  # A stream of its own leaves the flow as it was.
    half_px, radius_um = channel.width_um / scenario.pixel_size_um / 2, scenario.particles.diameter_um / 2
    walls_px = (height - 1) / 2 - half_px, (height - 1) / 2 + half_px
    x, y = np.arange(width), np.arange(height)

    marks = np.zeros(scenario.shape)
    for _ in range(dirt.specks):
        down, across = (_bell(axis, rng.uniform(0, len(axis)), rng.uniform(*SPECK_PX)) for axis in (y, x))
        marks += np.outer(down * dirt.speck_counts * rng.uniform(0.2, 1), across)
    for wall_px in walls_px:
        along = 1 + WALL_ROUGHNESS * np.sin(2 * np.pi * (x / WALL_PERIOD_PX + rng.random()))
        marks += np.outer(dirt.wall_counts * _bell(y, wall_px, WALL_PX), along)

    low, high = (0, max(walls_px[0], 0)), (width - 1, min(walls_px[1], height - 1))
    depths_um = rng.choice([radius_um, channel.height_um - radius_um], dirt.stuck_beads)
    stuck = beads(np.column_stack([rng.uniform(low, high, (dirt.stuck_beads, 2)), depths_um]))
    sign = np.sign(beads(np.array([[width / 2, height / 2, radius_um]])).sum()) or 1
    return (stuck + sign * marks).astype(np.float32)


def _bell(places: NDArray[np.int64], centre: float, deviation: float) -> NDArray[np.float64]:
    return np.exp(-0.5 * np.square((places - centre) / deviation))
