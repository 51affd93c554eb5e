"""NDTiff, the format of Micro-Manager 2 and pycro-manager, in which each image has coordinates of its own."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from rtgdpt.errors import InputError
from rtgdpt.io.axes import on_grid
from rtgdpt.io.formats.tiff_metadata import FOCUS, TIME, Quantity, scale
from rtgdpt.io.images import MAX_IMAGES, Image, ImageFile, Values, check_size, damaged, grey_type

INDEX = "NDTiff.index"
_MAX_NOTES_BYTES = 16 << 20


class _Entry(NamedTuple):
    file: Path
    pixels_at: int
    notes_at: int
    notes_bytes: int


def is_ndtiff(tiff: Any) -> bool:
    return bool(tiff.is_micromanager and (tiff.micromanager_metadata or {}).get("MajorVersion", 0) >= 2)


class NdTiffFile(ImageFile):
    def __init__(self, path: Path, tiff: Any) -> None:
        self.path = path
        key = tiff.pages.first
        self.shape, self._item = (key.imagelength, key.imagewidth), key.shape
        self.dtype = grey_type(path, key.dtype)
        self._stored = key.dtype.newbyteorder(tiff.byteorder)
        check_size(path, self.shape)
        found = list(self._indexed() if path.with_name(INDEX).is_file() else self._tagged(tiff))
        check_size(path, self.shape, len(found))
        self._entries = [entry for _, entry in found]
        if (grid := on_grid([point for point, _ in found], MAX_IMAGES)) is None:
            raise InputError(f"{path}: the coordinates of its images form no grid. Save one series alone.")
        self.axes, self._order = grid
        self.present = None if self._order.min() >= 0 else self._order >= 0
        ends = {entry.file: entry.pixels_at + key.nbytes for entry in self._entries}
        for file, end in ends.items():
            if not file.is_file() or end > file.stat().st_size:
                raise damaged(file, "images that the set lists are missing")
        self.companions = frozenset(file.resolve() for file in ends) - {path.resolve()}
        self.metadata = scale(tiff)
        tiff.close()

    def read(self, index: int) -> Image:
        entry = self._entries[self._order[index]]
        size = int(np.prod(self._item))
        return np.fromfile(entry.file, self._stored, size, offset=entry.pixels_at).reshape(self._item)

    def times_s(self) -> Values | None:
        return self._of_each_image(TIME)

    def stage_um(self) -> Values | None:
        return self._of_each_image(FOCUS)

    def _of_each_image(self, quantity: Quantity) -> Values | None:
        try:
            values = [float(_notes(entry)[quantity.micro_manager]) for entry in self._entries]
        except (LookupError, TypeError, ValueError):
            return None
        scaled: Values = np.array([*values, np.nan]) * quantity.micro_manager_unit
        return scaled[self._order]

    def _indexed(self) -> Iterator[tuple[dict[str, Any], _Entry]]:
        files: dict[str, Path] = {}
        for point, name, pixels_at, width, height, _, _, notes_at, size, _ in tifffile.read_ndtiff_index(
            self.path.with_name(INDEX)
        ):
            if (height, width) != self.shape:
                raise InputError(
                    f"{self.path} mixes images of several sizes. Save those of one camera alone."
                )
            file = files.setdefault(name, self.path.with_name(Path(name).name))
            yield point, _Entry(file, pixels_at, notes_at, size)

    def _tagged(self, tiff: Any) -> Iterator[tuple[dict[str, Any], _Entry]]:
        """A file that was copied without its index."""
        for index, page in enumerate(tiff.pages):
            tag = page.tags["MicroManagerMetadata"]
            entry = _Entry(self.path, page.dataoffsets[0], tag.valueoffset, tag.count)
            point = _notes(entry).get("Axes")
            if not point and not index:
                self.warnings = (
                    f"{self.path} lacks its {INDEX}, so its images are taken as one series, though they may "
                    "be of several channels or positions. Copy the whole folder.",
                )
            yield point or {"time": index}, entry


def _notes(entry: _Entry) -> Any:
    with entry.file.open("rb") as file:
        file.seek(entry.notes_at)
        return json.loads(file.read(min(max(entry.notes_bytes, 0), _MAX_NOTES_BYTES)).rstrip(b"\0"))
