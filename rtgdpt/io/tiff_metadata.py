"""Scales and focus positions in OME, Micro-Manager and ImageJ metadata.

A plain TIFF's resolution tag is left alone: it is nearly always a screen's dots per inch.
"""

import math
import re
from typing import Any
from xml.etree import ElementTree

from rtgdpt.io.images import Metadata

_UM = {
    "nm": 1e-3,
    "um": 1.0,
    "micron": 1.0,
    "microns": 1.0,
    "micrometer": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
}
_SECONDS = {"us": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_MAX_PIXEL_UM = 200  # more is a printer's resolution that was carried along


def scale(tiff: Any) -> Metadata:
    """The first kind of metadata that gives a scale. A malformed one counts as silent."""
    for read in (_micro_manager, _ome, _imagej):
        try:
            source, width, height, z_step, interval = read(tiff)
        except (ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError):
            continue
        square = width and math.isclose(width, height or width, rel_tol=0.01) and 0 < width < _MAX_PIXEL_UM
        found = Metadata(source, width if square else None, z_step, interval and abs(interval))
        if found != Metadata(source):
            return found
    return Metadata()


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


def stage_um(tiff: Any, series: Any, count: int) -> list[float] | None:
    """The focus position of each image, where all have one."""
    try:
        if tiff.is_ome and not tiff.is_micromanager:
            planes = _pixels(tiff).findall("{*}Plane")
            order = [f"The{axis}" for axis in series.axes if axis in "TZC"]
            planes.sort(key=lambda plane: [int(plane.attrib[key]) for key in order])
            found = [
                float(plane.attrib["PositionZ"]) * _UM[_unit(plane.get("PositionZUnit"))] for plane in planes
            ]
        else:
            found = [
                float(page.aspage().tags["MicroManagerMetadata"].value["ZPositionUm"]) for page in series
            ]
    except (AttributeError, LookupError, SyntaxError, TypeError, ValueError):
        return None
    return found if len(found) == count and all(map(math.isfinite, found)) else None


_Scale = tuple[str, float | None, float | None, float | None, float | None]


def _micro_manager(tiff: Any) -> _Scale:
    tag = tiff.pages.first.tags.get("MicroManagerMetadata")
    summary = (tiff.micromanager_metadata or {}).get("Summary") or tag.value.get("Summary", {})
    size = _amount(summary.get("PixelSize_um")) or _amount(tag and tag.value.get("PixelSizeUm"))
    # Interval_ms is only what was asked for; the camera may have been slower.
    return "Micro-Manager", size, size, _amount(summary.get("z-step_um")), None


def _ome(tiff: Any) -> _Scale:
    pixels = _pixels(tiff)
    width, height, z_step = (
        _amount(pixels.get(f"PhysicalSize{axis}"), _UM.get(_unit(pixels.get(f"PhysicalSize{axis}Unit"))))
        for axis in "XYZ"
    )
    interval = _amount(pixels.get("TimeIncrement"), _SECONDS.get(_unit(pixels.get("TimeIncrementUnit", "s"))))
    return "OME", width, height, z_step, interval


def _imagej(tiff: Any) -> _Scale:
    notes, tags = tiff.imagej_metadata, tiff.pages.first.tags
    unit = notes.get("unit", "pixel")
    width, height = (
        _amount(tags[name].value[1] / tags[name].value[0], _UM.get(_unit(notes.get(key, unit))))
        if name in tags
        else None
        for name, key in (("XResolution", "unit"), ("YResolution", "yunit"))
    )
    z_step = _amount(notes.get("spacing"), _UM.get(_unit(notes.get("zunit", unit))))
    interval = _amount(notes.get("finterval"), _SECONDS.get(_unit(notes.get("tunit", "s"))))
    return "ImageJ", width, height, z_step, interval


def _pixels(tiff: Any) -> ElementTree.Element:
    return ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")[0]


def _unit(name: str | None) -> str:
    return re.sub(r"µ|μ|\\u00b5", "u", "um" if name is None else name.lower())


def _amount(value: Any, factor: float | None = 1.0) -> float | None:
    amount = float(value or 0) * (factor or 0)
    return float(f"{amount:.7g}") if amount and math.isfinite(amount) else None
