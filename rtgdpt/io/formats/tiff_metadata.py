"""Scales, times and focus positions in OME, Micro-Manager, ScanImage and ImageJ metadata.

A plain TIFF's resolution tag is left alone: it is nearly always a screen's dots per inch.
"""

import json
import math
import re
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from rtgdpt.io.formats.tiff_pages import opened
from rtgdpt.io.formats.units import MICROMETRES, SECONDS, amount, scaled, unit_name
from rtgdpt.io.images import Metadata, Values

_MALFORMED = (ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError)


class Quantity(NamedTuple):
    """Where each kind of metadata keeps a value for every image."""

    ome: str
    ome_units: dict[str, float]
    micro_manager: str
    micro_manager_unit: float
    scanimage: str | None


TIME = Quantity("DeltaT", SECONDS, "ElapsedTime-ms", 1e-3, "frameTimestamps_sec")
FOCUS = Quantity("PositionZ", MICROMETRES, "ZPositionUm", 1.0, None)


def scale(tiff: Any, ome_image: int = 0) -> Metadata:
    """The first kind of metadata that gives a scale. A malformed one counts as silent."""
    silent = Metadata()
    for read in (_micro_manager, partial(_ome, image=ome_image), _scanimage, _imagej):
        try:
            found = scaled(*read(tiff))
        except _MALFORMED:
            continue
        if found != Metadata(found.source):
            return found
        if not silent.source and found.source != "ImageJ":  # It may still give each image's time.
            silent = found
    return silent


def claimed_images(tiff: Any) -> int:
    """The largest number of images that the metadata announces."""
    text = tiff.pages.first.description
    claims = [math.prod(map(int, re.findall(r"^(?:slices|frames|channels)=(\d+)", text, re.MULTILINE)))]
    claims += map(int, re.findall(r"^images=(\d+)", text, re.MULTILINE))
    claims += map(int, re.findall(r"\b(?:PlaneCount|NumPlanes)=[\"'](\d+)", text))
    claims += [
        math.prod(map(int, re.findall(r"\bSize[ZTC]=[\"'](\d+)", pixels)))
        for pixels in re.findall(r"Pixels\s[^<>]*", text)
    ]
    if tiff.is_shaped and (shape := re.search(r'"shape": *\[([\d, ]+)\]', text)):
        claims.append(math.prod(map(int, shape[1].split(","))) // max(tiff.pages.first.size, 1))
    if tiff.is_mmstack:
        summary = tiff.micromanager_metadata.get("Summary", {})
        claims.append(
            math.prod(int(summary.get(key, 1)) for key in ("Frames", "Slices", "Channels", "Positions"))
        )
    return max(claims)


def declared_layout(tiff: Any) -> tuple[str, tuple[int, ...]]:
    """The axes over the pages, and their sizes, by ImageJ's or tifffile's description."""
    key = tiff.pages.first
    if tiff.is_imagej:
        notes = tiff.imagej_metadata
        sizes = tuple(int(notes.get(name, 1)) for name in ("frames", "slices", "channels"))
        return ("TZC", sizes) if math.prod(sizes) > 1 else ("I", (int(notes.get("images", 1)),))
    notes = json.loads(key.shaped_description)
    outer = tuple(notes["shape"][: -key.ndim])
    return notes.get("axes", "Q" * len(outer))[: len(outer)], outer


def declares_more(tiff: Any) -> bool:
    """Such a description plans more images than there are pages, or than there is room for."""
    key = tiff.pages.first
    if tiff.is_ome or tiff.is_mmstack or not (tiff.is_imagej or tiff.is_shaped):
        return False
    try:
        axes, sizes = declared_layout(tiff)
    except _MALFORMED:
        return False
    planned = math.prod(sizes)
    if tiff.is_imagej and "C" in axes and sizes[-1] == key.samplesperpixel:
        planned //= sizes[-1]
    fits = key.is_final and key.dataoffsets[0] + planned * key.nbytes <= tiff.filehandle.size
    return planned > len(tiff.pages) and (len(tiff.pages) > 1 or not fits) and not (fits and tiff.is_shaped)


def ome_images(tiff: Any) -> list[ElementTree.Element]:
    try:
        return _parsed(tiff.ome_metadata).findall("{*}Image")
    except _MALFORMED:
        return []


@lru_cache(maxsize=1)
def _parsed(text: str) -> ElementTree.Element:
    return ElementTree.fromstring(text)


def ome_files(tiff: Any, path: Path) -> set[Path]:
    """The other files that an OME set names. A renamed file still names its old self, by its UUID."""
    images = [] if tiff.is_mmstack else ome_images(tiff)
    own = _parsed(tiff.ome_metadata).get("UUID") if images else None
    return {
        (path.parent / entry.attrib["FileName"]).resolve()
        for image in images
        for entry in image.iterfind(".//{*}UUID[@FileName]")
        if entry.text != own
    }


def scanimage_setting(tiff: Any, *names: str) -> str | None:
    """The value of the first of these settings that the file has, by the end of its dotted name."""
    key = tiff.pages.first
    for name in names:
        if found := re.search(rf"\b{name} *= *([^\r\n]*)", f"{key.software}\n{key.description}"):
            return found[1].strip()
    return None


def of_each_image(tiff: Any, series: Any, ome_image: int, quantity: Quantity) -> Values | None:
    """NaN for an image that was not taken."""
    for read in (_from_pages, _from_ome):
        try:
            return read(tiff, series, ome_image, quantity)
        except _MALFORMED:
            continue
    return None


def _from_pages(tiff: Any, series: Any, ome_image: int, quantity: Quantity) -> Values:
    values = np.full(math.prod(series.shape) // series.keyframe.size, np.nan)
    for index in range(len(values)):
        if (frame := series[index]) is None:
            continue
        with opened(frame):
            page = frame.aspage()
            if quantity.scanimage and series.keyframe.is_scanimage:
                values[index] = float(re.findall(rf"{quantity.scanimage} *= *(\S+)", page.description)[0])
            else:
                stored = page.tags["MicroManagerMetadata"].value[quantity.micro_manager]
                values[index] = float(stored) * quantity.micro_manager_unit
    return values


def _from_ome(tiff: Any, series: Any, ome_image: int, quantity: Quantity) -> Values:
    sizes = {axis: size for axis, size in zip(series.axes, series.shape, strict=True) if axis in "TZC"}
    values = np.full(tuple(sizes.values()), np.nan)
    for plane in ome_images(tiff)[ome_image].iterfind("{*}Pixels/{*}Plane"):
        if quantity.ome in plane.attrib:
            unit = plane.get(f"{quantity.ome}Unit")
            factor = 1.0 if unit is None else quantity.ome_units[unit_name(unit)]
            place = tuple(int(plane.attrib[f"The{axis}"]) for axis in sizes)
            values[place] = float(plane.attrib[quantity.ome]) * factor
    return values.ravel()


_Scale = tuple[str, float | None, float | None, float | None, float | None]


def _micro_manager(tiff: Any) -> _Scale:
    tag = tiff.pages.first.tags.get("MicroManagerMetadata")
    summary = (tiff.micromanager_metadata or {}).get("Summary") or tag.value.get("Summary", {})
    size = amount(summary.get("PixelSize_um")) or amount(tag and tag.value.get("PixelSizeUm"))
    # Interval_ms is only what was asked for; the camera may have been slower.
    return "Micro-Manager", size, size, amount(summary.get("z-step_um")), None


def _ome(tiff: Any, image: int) -> _Scale:
    pixels = ome_images(tiff)[image].findall("{*}Pixels")[0]
    width, height, z_step = (
        amount(
            pixels.get(f"PhysicalSize{axis}"),
            MICROMETRES.get(unit_name(pixels.get(f"PhysicalSize{axis}Unit", "um"))),
        )
        for axis in "XYZ"
    )
    interval = amount(
        pixels.get("TimeIncrement"), SECONDS.get(unit_name(pixels.get("TimeIncrementUnit", "s")))
    )
    return "OME", width, height, z_step, interval


def _scanimage(tiff: Any) -> _Scale:
    if not tiff.pages.first.is_scanimage:
        raise LookupError
    step = scanimage_setting(tiff, "actualStackZStepSize", "stackZStepSize", "acq.zStepSize")
    return "ScanImage", None, None, amount(step), None


def _imagej(tiff: Any) -> _Scale:
    notes, tags = tiff.imagej_metadata, tiff.pages.first.tags
    unit = notes.get("unit", "pixel")
    width, height = (
        amount(tags[name].value[1] / tags[name].value[0], MICROMETRES.get(unit_name(notes.get(key, unit))))
        if name in tags
        else None
        for name, key in (("XResolution", "unit"), ("YResolution", "yunit"))
    )
    z_step = amount(notes.get("spacing"), MICROMETRES.get(unit_name(notes.get("zunit", unit))))
    interval = amount(notes.get("finterval"), SECONDS.get(unit_name(notes.get("tunit", "s"))))
    return "ImageJ", width, height, z_step, interval
