"""Photron mraw: bare pixels, described by a .cih or .cihx file of the same name.

Read here, as pyMRAW unpacks a whole 12-bit movie into memory.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick
from rtgdpt.io.colour import GREY
from rtgdpt.io.formats.raw import unpack
from rtgdpt.io.images import Image, ImageFile, Metadata, check_size, damaged

_MAX_HEADER_BYTES = 16 << 20
# What each line of a .cih file is called in a .cihx file.
_IN_XML = {
    "Image Width": "imageDataInfo/resolution/width",
    "Image Height": "imageDataInfo/resolution/height",
    "Color Bit": "imageDataInfo/colorInfo/bit",
    "Color Type": "imageDataInfo/colorInfo/type",
    "Total Frame": "frameInfo/totalFrame",
    "Original Total Frame": "frameInfo/recordedFrame",
    "Save Step": "frameInfo/skipFrame",
    "Record Rate(fps)": "recordInfo/recordRate",
}


class MrawFile(ImageFile):
    colour = GREY

    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        self._pixels, header = _beside(path, ".mraw"), _beside(path, ".cihx", ".cih")
        self.companions = frozenset({self._pixels.resolve(), header.resolve()}) - {path.resolve()}
        notes = _read_header(header)
        try:
            height, width, bits, count = (
                int(notes[key]) for key in ("Image Height", "Image Width", "Color Bit", "Total Frame")
            )
        except KeyError as error:
            raise damaged(header, f"it does not give {error}") from None
        self.shape, self.axes = (height, width), (Axis("time", count),)
        check_size(header, self.shape, count)
        self._samples = 3 if bits in (24, 36, 48) else 1
        self._bits = bits // self._samples
        if self._bits not in (8, 10, 12, 16):
            raise InputError(f"{path} has {bits} bits a pixel. Save it with 8, 12 or 16.")
        self.mosaic = "bayer" in notes.get("Color Type", "").lower()
        self.dtype = np.dtype(np.uint8 if self._bits == 8 else np.uint16)
        self._bytes = -(-height * width * bits // 8)
        if (held := self._pixels.stat().st_size // self._bytes) < count:
            raise damaged(self._pixels, f"it holds {held} of its {count} frames")
        self._read_rate(header, notes)

    def read(self, index: int) -> Image:
        with self._pixels.open("rb") as file:
            file.seek(index * self._bytes)
            values = unpack(file.read(self._bytes), self._bits, self.shape[0] * self.shape[1] * self._samples)
        return values.reshape(*self.shape, self._samples)

    def _read_rate(self, header: Path, notes: dict[str, str]) -> None:
        rate = float(notes.get("Record Rate(fps)", "0").replace(",", "."))
        step = max(int(notes.get("Save Step", 1)), 1)
        recorded = int(notes.get("Original Total Frame", 0))
        if step > 1 and 0 < recorded <= (self.count - 1) * step:
            self.warnings = (
                f"{header} says that one frame in {step} was saved, but {self.count} such frames do not fit "
                f"into the {recorded} recorded. They are taken as consecutive; if not, give their rate.",
            )
            step = 1
        self.metadata = Metadata("Photron", frame_interval_s=step / rate if 0 < rate < 1e12 else None)


def _beside(path: Path, *suffixes: str) -> Path:
    if path.suffix.lower() in suffixes:
        return path
    for suffix in (*suffixes, *map(str.upper, suffixes)):
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise InputError(
        f"{path} needs the file {path.stem}{' or '.join(suffixes)} beside it. Copy both, or for a movie that "
        "was saved as TIFF files name their folder."
    )


def _read_header(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        text = file.read(min(path.stat().st_size, _MAX_HEADER_BYTES)).decode(errors="replace")
    if path.suffix.lower() == ".cih":
        return dict(re.findall(r"^(.{1,40}?) : *(\S+)", text, re.MULTILINE))
    if "<cih>" not in text or "</cih>" not in text:
        raise damaged(path, "its description is missing or cut off")
    root = ElementTree.fromstring(text[text.index("<cih>") : text.rindex("</cih>")] + "</cih>")
    return {key: value for key, place in _IN_XML.items() if (value := root.findtext(place))}
