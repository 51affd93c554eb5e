"""The images of one file that a choice of axes leaves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Pick, check_settled, places
from rtgdpt.io.images import ImageFile, damaged


class Selection(NamedTuple):
    images: Any
    """Their numbers in the file: a range or an array."""
    planned: int
    """How many there would be had the run gone to its end."""
    planes: list[Sequence[int]] | None = None
    """Where z and time are both left: the places in `images` of each z plane."""


def select(file: ImageFile, pick: Pick, volumes: bool) -> Selection:
    pick = {name: value for name, value in pick.items() if name not in file.settled}
    # An axis of one may share its name with one that the names of the files spell out.
    axes = [axis for axis in file.axes if axis.size > 1]
    chosen = places(file.path, axes, pick)
    has_planes = check_settled(file.path, axes, pick, volumes)
    if not has_planes and file.present is None and all(place is None for place in chosen):
        return Selection(range(file.count), file.count)
    sizes = [axis.size for axis in axes]
    grid = np.arange(file.count).reshape(sizes)
    planned = grid[tuple(slice(None) if place is None else place for place in chosen)].ravel()
    images = planned if file.present is None else planned[file.present[planned]]
    if not len(images):
        raise InputError(f"{file.path} holds no image there: the run was stopped before one was taken.")
    if not has_planes:
        if images[-1] != planned[len(images) - 1]:
            raise damaged(file.path, "images that it lists are missing, or a file of its set is")
        return Selection(images, len(planned))
    z = np.unravel_index(images, sizes)[[axis.name for axis in axes].index("z")]
    if len(np.unique(z)) <= z.max():
        raise damaged(file.path, "planes that it lists are missing, or a file of its set is")
    order = np.argsort(z, kind="stable")
    planes = [plane.tolist() for plane in np.split(order, np.cumsum(np.bincount(z))[:-1])]
    return Selection(images, len(planned), planes)
