"""Detections drawn on a frame."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.particles import Particles
from rtgdpt.view.reports.drawing import depth_colours, save, show_image

_MAX_LABELS = 150


def draw_detections(
    path: Path,
    number: int,
    frame: NDArray[Any],
    particles: Particles,
    ids: NDArray[np.int64] | None,
    calibration: Calibration,
) -> None:
    """A ring around each particle, coloured by depth, and its track's id where there is room."""
    figure = Figure(
        (9.5, float(np.clip(8 * frame.shape[0] / frame.shape[1], 2.5, 12)) + 0.5), layout="compressed"
    )
    axes = figure.subplots()
    show_image(axes, frame, calibration.polarity)
    colours = depth_colours(calibration.depth_um)
    diameter = 0.5 * min(calibration.templates.shape[1:])
    centres = np.column_stack([particles["x_px"], particles["y_px"]])
    if len(particles):
        rings = EllipseCollection(
            diameter,
            diameter,
            0,
            units="xy",
            offsets=centres,
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors=colours.to_rgba(particles["z_um"]),
            linewidths=1.4,
        )
        axes.add_collection(rings, autolim=False)
    if ids is not None and len(ids) <= _MAX_LABELS:
        ink = "white" if calibration.polarity > 0 else "black"
        for (x, y), track in zip(centres, ids, strict=True):
            axes.text(x + 0.4 * diameter, y - 0.4 * diameter, str(track), color=ink, fontsize=7, clip_on=True)
    axes.set_title(f"Frame {number}: {len(particles)} particle{'s' * (len(particles) != 1)}")
    figure.colorbar(colours, ax=axes, label="z (µm)")
    save(figure, path)
    figure.clear()  # its cycles would keep the pixels until the next garbage collection
