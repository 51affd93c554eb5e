"""The axes along which images are laid out, and the user's choice among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError

Pick = Mapping[str, int | str]
"""For some axes: the number or the name of one place on it, or "all" to string its places together."""

ALL = "all"
COLOUR = "colour"

_OTHER_NAMES = {
    "time": "t tp timepoint frame",
    "z": "plane slice depth focus",
    "channel": "c ch chan w wavelength",
    "position": "p pos xy s site scene fov well",
    COLOUR: "color",
}
_PROPER = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_PLURALS = {
    "time": "time points",
    "z": "z planes",
    "channel": "channels",
    "position": "stage positions",
    "series": "separate series",
    "dataset": "data sets",
}
_MOST_SHOWN = 8


@dataclass(frozen=True)
class Axis:
    name: str
    size: int
    labels: tuple[str, ...] = ()
    anonymous: bool = False
    """Nothing says what it runs over, so it may be time or z."""
    numbered: bool = True
    """Places count from 0. False for an axis in file names, where only the labels name them."""

    @property
    def is_sequence(self) -> bool:
        return self.anonymous or self.name in ("time", "z")

    def place(self, source: object, wanted: int | str) -> int:
        text = str(wanted).casefold()
        if self.numbered and text.isdecimal() and len(text) < 10 and int(text) < self.size:
            return int(text)
        for index, label in enumerate(self.labels):
            if label.casefold().lstrip("/0") == text.lstrip("/0"):
                return index
        raise InputError(f"{source} has no {self.name} {wanted!s:.40}. Pick from {self}.")

    def __str__(self) -> str:
        shown = list(self.labels)
        if len(shown) > _MOST_SHOWN:
            shown[_MOST_SHOWN - 1 : -1] = ["…"]
        names = ", ".join(label[:60] for label in shown)
        if not self.numbered:
            return f"{self.name} {names}"
        return f"{self.name} 0 to {self.size - 1}" + (f" ({names})" if any(shown) else "")


def proper_name(name: str) -> str:
    return _PROPER.get(name.casefold(), name.casefold())


def unnamed(sizes: Sequence[int]) -> tuple[Axis, ...]:
    return tuple(Axis(f"axis{index}", size, anonymous=True) for index, size in enumerate(sizes))


def parse_pick(words: Sequence[str] | None) -> Pick:
    """From `--pick channel=1 --pick z=4`, or `--pick channel=1,z=4`."""
    pick: dict[str, int | str] = {}
    for word in words or ():
        for part in word.split(",") if word.count("=") > 1 else [word]:
            name, _, value = (text.strip() for text in part.partition("="))
            if not (name and value):
                raise InputError(f"--pick takes AXIS=VALUE, such as channel=0, not {part[:40]!r}.")
            if pick.setdefault(proper_name(name), value) != value:
                raise InputError(f"--pick names two values for {name}. Give one.")
    return pick


def places(source: object, axes: Sequence[Axis], pick: Pick) -> list[int | None]:
    """The chosen place on each axis; None where all are taken."""
    return [None if pick.get(axis.name, ALL) == ALL else axis.place(source, pick[axis.name]) for axis in axes]


def check_settled(source: object, axes: Sequence[Axis], pick: Pick, volumes: bool) -> bool:
    """Refuse unless the choice leaves one sequence, or with `volumes` z and time. True for the latter."""
    free = [axis for axis in axes if axis.size > 1 and axis.name not in pick]
    if volumes and sorted(axis.name for axis in free) == ["time", "z"]:
        return True
    if len(free) > 1 or not all(axis.is_sequence for axis in free):
        raise unclear(source, axes, pick, volumes)
    return False


def choose_among(source: object, axis: Axis, inner: Sequence[Axis], pick: Pick) -> range:
    """For parts of a file that may differ in size, so that its reader must know which before it goes on."""
    if axis.size > 1 and axis.name not in pick:
        raise unclear(source, [axis, *inner], pick, volumes=True)
    (place,) = places(source, [axis], pick)
    return range(axis.size) if place is None else range(place, place + 1)


def unclear(source: object, axes: Sequence[Axis], pick: Pick, volumes: bool) -> InputError:
    axes = [axis for axis in axes if axis.size > 1]
    free = [axis for axis in axes if axis.name not in pick]
    sequences = [axis for axis in free if axis.is_sequence]
    kept = sorted(sequences, key=lambda axis: (axis.name == ("z" if volumes else "time"), axis.size))[-1:]
    if volumes and {"z", "time"} <= {axis.name for axis in sequences}:
        kept = [axis for axis in sequences if axis.name in ("z", "time")]
    example = {axis.name: "0" if axis.numbered else axis.labels[0] for axis in free if axis not in kept}
    flags = " ".join(f"--pick {name}={value}" for name, value in example.items())
    keys = ", ".join(
        f"{name} = {int(value)}" if value.isdecimal() else f'{name} = "{value}"'
        for name, value in example.items()
    )
    held = " × ".join(f"{axis.size} {_PLURALS.get(axis.name, f'values of {axis.name}')}" for axis in axes)
    by_names = not all(axis.numbered for axis in axes)
    return InputError(
        f"{source} holds {held}{', by the names of its files' * by_names}, so it is unclear which images to "
        f"use. Its axes are: {'; '.join(map(str, axes))}. Choose with {flags}, or in a replay with "
        f"pick = {{ {keys} }}." + f" If they are parts of one series, the value {ALL} joins them." * by_names
    )


def on_grid(
    points: Sequence[Mapping[str, Any]], limit: int
) -> tuple[tuple[Axis, ...], NDArray[np.intp]] | None:
    """For images that each state their own coordinates: the axes, and which image is at each place, or -1.

    None if the grid would have more than `limit` places, or two images share one.
    """
    axes, columns = [], []
    for name in dict.fromkeys(name for point in points for name in point):
        column = [point.get(name, 0) for point in points]
        values = list(dict.fromkeys(column))
        named = any(isinstance(value, str) for value in values)
        index_of = {value: index for index, value in enumerate(values if named else sorted(values))}
        axes.append(Axis(proper_name(name), len(values), tuple(map(str, values)) if named else ()))
        columns.append([index_of[value] for value in column])
    sizes = [axis.size for axis in axes]
    if math.prod(sizes) > limit:
        return None
    grid = np.full(sizes, -1, np.intp)
    grid[tuple(columns)] = np.arange(len(points)) if axes else 0
    return (tuple(axes), grid.ravel()) if (grid >= 0).sum() == len(points) else None
