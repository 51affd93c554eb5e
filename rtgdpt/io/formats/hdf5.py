"""Arrays of images in HDF5 files, through h5py.

HDF5 has no standard for axes or scales. docs/files.md lists the names that are looked for.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick, choose_among, proper_name
from rtgdpt.io.formats.units import MICROMETRES, SECONDS, amount, scaled, unit_name
from rtgdpt.io.images import Image, ImageFile, Values, check_size, grey_type, require

_LEAST_SIDE_PX = 8  # narrower arrays are tables
_MAX_CHUNK_BYTES = 256 << 20
_TIMES = ("t_s", "time_s", "times_s", "timestamps_s", "t", "time", "times", "timestamps")
_HEIGHTS = ("z_um", "z")


class Hdf5File(ImageFile):
    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        h5py = require("h5py", path, "an HDF5 file")
        self._file = h5py.File(path, "r", locking=False)  # Locks fail on network disks.
        try:
            self._choose(pick)
            self._describe(h5py)
        except BaseException:
            self.close()
            raise

    def read(self, index: int) -> Image:
        which, index = divmod(index, self.count // len(self._names))
        data = self._data if which == 0 else self._file[self._names[which]]
        outer = iter(np.unravel_index(index, [data.shape[at] for at in self._outer]))
        pixels = data[tuple(next(outer) if at in self._outer else slice(None) for at in range(data.ndim))]
        return np.asarray(pixels.swapaxes(0, 1) if self._transposed else pixels)

    def times_s(self) -> Values | None:
        return self._along("time", _TIMES, SECONDS)

    def stage_um(self) -> Values | None:
        return self._along("z", _HEIGHTS, MICROMETRES)

    def close(self) -> None:
        self._file.close()

    def _choose(self, pick: Pick) -> None:
        names: list[str] = []
        self._file.visititems(lambda name, item: names.append(name) if _holds_images(item) else None)
        if not names:
            raise InputError(f"{self.path} holds no array of images. Save one as (images, height, width).")
        names.sort(key=lambda name: [part.zfill(20) for part in re.split(r"(\d+)", name)])
        chosen = choose_among(self.path, Axis("dataset", len(names), tuple(names)), (), pick)
        self._names, self.settled = names[chosen.start : chosen.stop], ("dataset",)
        first = self._file[self._names[0]]
        if any(
            (self._file[name].shape, self._file[name].dtype) != (first.shape, first.dtype)
            for name in self._names
        ):
            raise InputError(f"{self.path} mixes arrays of several sizes or types. Pick one data set.")

    def _describe(self, h5py: Any) -> None:
        data = self._file[self._names[0]]
        labels = _labels(data)
        y, x = _image_dimensions(data, labels)
        colour = {data.ndim - 1} if _has_colour(data) and labels[-1] != "channel" else set()
        self._outer = [at for at in range(data.ndim) if at not in {y, x} | colour]
        self._transposed = x < y
        self.shape, self.dtype = (data.shape[y], data.shape[x]), grey_type(self.path, data.dtype)
        self.axes = tuple(
            Axis(labels[at] or f"axis{at}", data.shape[at], anonymous=labels[at] in ("", "n", "i", "image"))
            for at in self._outer
        )
        if len(self._names) > 1:
            self.axes = (Axis("dataset", len(self._names), anonymous=True), *self.axes)
        check_size(self.path, self.shape, self.count)
        # Chunks that span several images must all stay in the cache, or each is unpacked for every image.
        layer = data.dtype.itemsize * math.prod(
            (data.chunks[at] if data.chunks else 1) if at in self._outer else size
            for at, size in enumerate(data.shape)
        )
        if data.chunks and math.prod(data.chunks) * data.dtype.itemsize > _MAX_CHUNK_BYTES:
            raise InputError(
                f"{self.path} has chunks of {data.chunks} values; the limit is {_MAX_CHUNK_BYTES >> 20} MiB. "
                "Save it with one image to a chunk."
            )
        if len(self._names) == 1:
            self.present = self._written(data)
        data.id.close()
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(10_007, min(2 * layer, _MAX_CHUNK_BYTES), 1.0)
        self._data = h5py.Dataset(h5py.h5d.open(self._file.id, self._names[0].encode(), access))
        self._read_scales()

    def _written(self, data: Any) -> NDArray[np.bool_] | None:
        """Programs make room for all frames first. Those that never came would read as black."""
        if data.is_virtual or data.external or not (data.chunks or data.id.get_storage_size() == 0):
            return None
        written = np.zeros([data.shape[at] for at in self._outer], bool)

        def mark(chunk: Any) -> None:
            starts = chunk.chunk_offset
            written[tuple(slice(starts[at], starts[at] + data.chunks[at]) for at in self._outer)] = True

        if data.chunks:
            data.id.chunk_iter(mark)
        return None if written.all() else written.ravel()

    def _read_scales(self) -> None:
        def number(*names: str) -> float | None:
            value = np.ravel(self._attribute(*names))
            return amount(value[0]) if value.size == 1 and value.dtype.kind in "uif" else None

        element = np.ravel(self._attribute("element_size_um"))
        z_step, height, width = [
            None,
            None,
            None,
            *map(amount, element if element.dtype.kind in "uif" else ()),
        ][-3:]
        rate = number("fps", "frame_rate", "frame_rate_hz")
        interval = number("frame_interval_s") or (rate and 1 / rate)
        if size := number("pixel_size_um"):
            width = height = size
        self.metadata = scaled("HDF5", width, height, number("z_step_um") or z_step, interval)

    def _attribute(self, *names: str) -> Any:
        holders = (self._data, self._data.parent, self._file)
        return next((each.attrs[name] for each in holders for name in names if name in each.attrs), ())

    def _along(self, name: str, stored_as: tuple[str, ...], units: dict[str, float]) -> Values | None:
        """A list beside the images, with one value for each place on their axis, and with a unit."""
        sizes = [axis.size for axis in self.axes]
        named = [at for at, axis in enumerate(self.axes) if axis.name == name]
        for at in named or [at for at, axis in enumerate(self.axes) if axis.anonymous]:
            for key in stored_as:
                found = self._data.parent.get(key)
                if getattr(found, "shape", None) != (sizes[at],) or found.dtype.kind not in "uif":
                    continue
                unit = _text(found.attrs.get("units", found.attrs.get("unit", key.partition("_")[2])))
                if factor := units.get(unit_name(unit)):
                    values = found[()]
                    values = (
                        values - values.min() if name == "time" else values
                    )  # Nanoseconds outgrow a float.
                    return np.asarray(
                        factor * values[np.unravel_index(np.arange(self.count), sizes)[at]], float
                    )
        return None


def _holds_images(item: Any) -> bool:
    if len(getattr(item, "shape", None) or ()) < 2 or item.dtype.kind not in "uif":
        return False
    return all(item.shape[at] >= _LEAST_SIDE_PX for at in _image_dimensions(item, _labels(item)))


def _has_colour(data: Any) -> bool:
    return bool(data.ndim > 2 and data.shape[-1] in (3, 4))


def _image_dimensions(data: Any, labels: list[str]) -> tuple[int, int]:
    if "y" in labels and "x" in labels:
        return labels.index("y"), labels.index("x")
    last = data.ndim - 1 - (data.ndim > 2 and data.shape[-1] <= 4)
    return last - 1, last


def _labels(data: Any) -> list[str]:
    """From HDF5's own labels, or from an attribute such as axes = "TCYX"."""
    stated = data.attrs.get("DIMENSION_LABELS", data.attrs.get("axes", ""))
    labels = list(map(_text, stated)) if isinstance(stated, np.ndarray) else list(_text(stated))
    if len(labels) != data.ndim:
        return [""] * data.ndim
    return [proper_name(label) for label in labels]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
