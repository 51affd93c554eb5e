"""A short movie of a dirty channel: two particles that flow, a stuck bead, specks and walls."""

from functools import cache

import numpy as np

from rtgdpt.simulation.renderer import Renderer
from tests.support import beads, synthetic

SHAPE = (200, 224)
FRAMES = 36
STUCK = (170, 100, 96)


def flowing(index):
    """They stay inside the frame, and start again after each lap."""
    return [(30 + (4.5 * index) % 162, 45, 40), (30 + (80 + 9 * index) % 162, 155, 60)]


@cache
def movie(stuck=True):
    dirt = {"specks": 4, "speck_counts": 300, "wall_counts": 300}
    renderer = Renderer(synthetic.scenario(SHAPE, dirt=dirt, channel={"width_um": 122}))
    return np.array([renderer.render(flowing(index) + [STUCK] * stuck) for index in range(FRAMES)])


def write(folder):
    beads.calibration().save(folder / "model.npz")
    synthetic.save_stack(folder / "frames.tif", movie())


def are_the_flowing(x_px, y_px, z_um, index):
    found = np.array(sorted(zip(x_px, y_px, z_um, strict=True), key=lambda row: row[1]))
    return len(found) == 2 and bool((np.abs(found - flowing(index)) < (0.5, 0.5, 1.5)).all())
