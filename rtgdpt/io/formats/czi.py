"""Zeiss CZI files, through czifile.

czifile was rewritten in 2026 for Python 3.12 and later, and 3.11 gets the earlier one. Both are served.
"""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from imagecodecs import zstd_decode

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick, choose_among, on_grid
from rtgdpt.io.formats.units import amount, scaled
from rtgdpt.io.images import MAX_IMAGES, Image, ImageFile, Values, check_size, damaged, grey_type, require

# Slowest first.
_NAMES = {
    "B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase", "M": "tile",
    "T": "time", "Z": "z", "C": "channel",
}  # fmt: skip
_LOSSY = {1: "JPEG", 4: "JPEG XR, unless it was saved as lossless"}
_ZSTD, _ZSTD_WITH_HEADER = 5, 6


class CziFile(ImageFile):
    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        self._file: Any = require("czifile", path, "a Zeiss CZI file").CziFile(str(path))
        self._rewritten = hasattr(self._file, "scenes")
        try:
            self._check_whole()
            self._lay_out(pick)
            self._read_scales()
        except BaseException:
            self.close()
            raise

    def read(self, index: int) -> Image:
        entry = self._entries[self._order[index]]
        block = self._block(entry)
        if self._rewritten or entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
            return np.array(block.data()).reshape(*self.shape, -1)
        data, halves = block.data(raw=True), False
        if entry.compression == _ZSTD_WITH_HEADER:
            data, halves = data[data[0] :], data[0] >= 3 and data[1] == 1 and data[2] & 1
        size = self.shape[0] * self.shape[1] * np.dtype(entry.dtype).itemsize
        plain = np.frombuffer(zstd_decode(data, out=size), np.uint8)
        if halves:  # all low bytes, then all high ones
            plain = plain.reshape(2, -1).T.ravel()
        return plain.view(self.dtype).reshape(*self.shape, -1)[..., 2::-1]

    def times_s(self) -> Values | None:
        """The stamp of each time point, where it has one image; otherwise the images' own notes."""
        stamps = next(
            (each for each in self._attachments() if each.attachment_entry.name == "TimeStamps"), None
        )
        sizes = {axis.name: axis.size for axis in self.axes}
        if stamps and sizes.get("z", 1) == 1 and len(times_s := np.array(stamps.data())) == sizes.get("time"):
            places = np.unravel_index(np.arange(self.count), list(sizes.values()))
            # Some versions count days since 1900 instead of seconds.
            in_days = 36_000 < times_s[0] < 80_000 and np.median(np.diff(times_s, prepend=0)) < 1e-4
            if not in_days:
                return np.asarray(times_s[places[list(sizes).index("time")]], float)
        texts = self._of_each_image("AcquisitionTime")
        if texts is None:
            return None
        moments = [datetime.fromisoformat(text) for text in texts]
        return self._spread([(moment - moments[0]).total_seconds() for moment in moments])

    def stage_um(self) -> Values | None:
        texts = self._of_each_image("FocusPosition")
        return None if texts is None else self._spread(list(map(float, texts)))

    def close(self) -> None:
        self._file.close()

    def _check_whole(self) -> None:
        header, size = self._file.header, self.path.stat().st_size
        places = [header.directory_position, header.metadata_position, header.attachment_directory_position]
        with self.path.open("rb") as file:
            for at in filter(None, places):
                file.seek(min(at + 24, size))
                if at + 32 + int.from_bytes(file.read(8), "little") > size:
                    raise damaged(self.path, "its list of images or its metadata is cut off")
        if not header.directory_position:
            raise damaged(self.path, "it has no list of images")

    def _lay_out(self, pick: Pick) -> None:
        entries = [entry for entry in self._file.subblock_directory if entry.shape == entry.stored_shape]
        if not entries:
            raise InputError(f"{self.path} holds no image. Save it again.")
        if any(entry.file_part for entry in entries):
            raise InputError(f"{self.path} continues in other files. Save it as a single file.")
        scenes: dict[int, list[Any]] = {}
        for entry in entries:
            scenes.setdefault(self._dimensions(entry).get("S", (0, 1))[0], []).append(entry)
        parts = [scenes[number] for number in sorted(scenes)]
        inner, _ = self._grid(parts[0])
        chosen = choose_among(self.path, Axis("position", len(parts)), inner, pick)
        if len(chosen) > 1:
            raise InputError(f"{self.path}: its positions cannot be joined. Pick one.")
        self._entries, self.settled = parts[chosen[0]], ("position",)
        self.axes, self._order = self._grid(self._entries)
        self.present = None if self._order.min() >= 0 else self._order >= 0
        first = self._entries[0]
        self.shape = self._dimensions(first)["Y"][1], self._dimensions(first)["X"][1]
        check_size(self.path, self.shape, self.count)
        if any((entry.shape, entry.dtype) != (first.shape, first.dtype) for entry in self._entries):
            raise InputError(f"{self.path} mixes images of several sizes or types. Save one kind on its own.")
        self.dtype = grey_type(self.path, np.dtype(first.dtype).base)
        self.lossy = _LOSSY.get(int(first.compression), "")
        last = self._block(max(self._entries, key=lambda entry: entry.file_position))
        if last.data_offset + last.data_size > self.path.stat().st_size:
            raise damaged(self.path, "its last image is cut off")

    def _grid(self, entries: list[Any]) -> tuple[tuple[Axis, ...], Any]:
        points = [
            {name: found[code][0] for code, name in _NAMES.items() if code in found}
            for found in map(self._dimensions, entries)
        ]
        # Some writers number every image as a tile. Tiles are images that differ in nothing else.
        untiled = [{name: at for name, at in point.items() if name != "tile"} for point in points]
        if (grid := on_grid(untiled, MAX_IMAGES) or on_grid(points, MAX_IMAGES)) is None:
            raise InputError(
                f"{self.path}: the coordinates of its images form no grid. Save one series alone."
            )
        return grid

    def _read_scales(self) -> None:
        try:
            root = ElementTree.fromstring(
                self._file.metadata() if self._file.header.metadata_position else ""
            )
        except ElementTree.ParseError:
            return
        sizes = (
            amount(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), 1e6) for axis in "XYZ"
        )
        width, height, z_step = sizes
        interval = amount(root.findtext(".//Dimensions/T/Positions/Interval/Increment"))
        self.metadata = scaled("CZI", width, height, z_step, interval)
        names = tuple(each.get("Name", "") for each in root.iterfind(".//Image/Dimensions/Channels/Channel"))
        self.axes = tuple(
            replace(axis, labels=names) if (axis.name, axis.size) == ("channel", len(names)) else axis
            for axis in self.axes
        )

    def _of_each_image(self, tag: str) -> list[str] | None:
        texts = []
        for entry in self._entries:
            block = self._block(entry)
            found = re.search(
                f"<{tag}>([^<]+)", block.metadata() if self._rewritten else block.metadata(True)
            )
            if not found:
                return None
            texts.append(found[1])
        return texts

    def _spread(self, values: list[float]) -> Values:
        return np.asarray(np.take([*values, np.nan], self._order), np.float64)

    def _attachments(self) -> Any:
        return self._file.attachments() if self._file.header.attachment_directory_position else ()

    def _block(self, entry: Any) -> Any:
        return entry.read_segment_data(self._file) if self._rewritten else entry.data_segment()

    def _dimensions(self, entry: Any) -> dict[str, tuple[int, int]]:
        """The start and the size along each."""
        if not self._rewritten:
            return {each.dimension: (each.start, each.size) for each in entry.dimension_entries}
        found = dict(zip(entry.dims, zip(entry.start, entry.shape, strict=True), strict=True))
        return found | {"S": (entry.scene_index, 1), "M": (entry.mosaic_index, 1)}
