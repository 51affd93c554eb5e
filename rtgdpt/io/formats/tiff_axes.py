"""What the pages and the series of a TIFF file run over."""

import json
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from rtgdpt.io.axes import Axis, on_grid, proper_name
from rtgdpt.io.formats.tiff_metadata import ome_images, scale, scanimage_setting
from rtgdpt.io.images import MAX_IMAGES

MOST_CHANNELS = 4
"""tifffile and ImageJ both call a plain stack's axis "channels" at times. More, and unnamed, are frames."""

_NAMES = {"T": "time", "Z": "z", "C": "channel", "R": "position", "P": "position", "M": "position"}


def image_axes(tiff: Any, series: Any, count: int) -> tuple[Axis, ...]:
    """The axes of the `count` images of a series."""
    if series.keyframe.is_scanimage:
        return _scanimage_axes(tiff, count)
    declared = [pair for pair in zip(series.axes, series.shape, strict=True) if pair[0] not in "YX"]
    if declared and math.prod(size for _, size in declared) != count:
        declared.pop()  # the colours
    if math.prod(size for _, size in declared) != count:
        declared = [("I", count)]
    declared = [(code, size) for code, size in declared if size > 1]
    channels = _channel_names(tiff)
    axes: list[Axis] = []
    for index, (code, size) in enumerate(declared):
        name = _NAMES.get(code) or tifffile.TIFF.AXES_NAMES.get(code, code.lower())
        if code == "S" and series.axes[-1] == "S":
            name = "channel"
        only_called_so = code == "C" and size > MOST_CHANNELS and _is_default(tiff, channels)
        as_planes = code == "S" and series.keyframe.axes[0] == "S"
        if code in "IQ" or as_planes or (only_called_so and len(declared) == 1):
            axes.append(Axis(f"axis{index}", size, anonymous=True))
        else:
            labels = channels if code == "C" and len(channels) == size else ()
            axes.append(Axis(f"axis{index}" if name in (axis.name for axis in axes) else name, size, labels))
    return tuple(axes)


def series_axis(tiff: Any, every: list[Any]) -> Axis | None:
    """None if the series are only frames, or runs of frames, that were appended one by one."""
    names = tuple(series.name or "" for series in every)
    named = len({name for name in names if not re.fullmatch(r"Image\d*", name)}) > 1
    stages = {
        (place.get("PositionX") or place.get("X"), place.get("PositionY") or place.get("Y"))
        for image in ome_images(tiff)
        for place in (image.findall("{*}StageLabel") or image.findall("{*}Pixels/{*}Plane"))[:1]
    }
    if every[0].kind == "shaped":
        stated = [_place(notes) for notes in tiff.shaped_metadata]
        for name in ("position", "channel"):
            if len(stated) == len(every) == len({place.get(name) for place in stated}):
                return Axis(name, len(every))
    counts = [math.prod(series.shape) // series.keyframe.size for series in every]
    if every[0].kind == "shaped":
        appended = len({series.axes.lstrip("TQI") for series in every}) == 1
    else:
        appended = max(counts) == 1
    if appended and not named and len(stages) < 2:
        return None
    return Axis("position" if len(stages) > 1 else "series", len(every), names if named else ())


def stated_by_pages(tiff: Any) -> tuple[tuple[Axis, ...], NDArray[np.intp]] | None:
    """Axes and the order of the pages on them, if pages name different positions or channels as theirs."""

    def place(page: Any) -> dict[str, Any]:
        if tag := page.tags.get("MicroManagerMetadata"):
            return _place(tag.value)
        return _place(json.loads(page.shaped_description)) if "{" in (page.shaped_description or "") else {}

    if len(tiff.pages) < 2 or not place(tiff.pages.first):
        return None
    seen: Counter[str] = Counter()
    points = []
    for point in map(place, tiff.pages):
        points.append({"time": seen[str(point)], **point})
        seen[str(point)] += 1
    # A position that every page has to itself is more likely that of the focus.
    focus = len(seen) == len(points) and all(isinstance(point.get("position"), float) for point in points)
    return on_grid(points, MAX_IMAGES) if len(seen) > 1 and not focus else None


def doubts(
    path: Path, tiff: Any, every: list[Any], ome_image: int, axes: tuple[Axis, ...]
) -> tuple[str, ...]:
    """Warnings where what is read as one sequence may be several."""
    if len(axes) != 1 or not axes[0].is_sequence:
        return ()
    if len(every) > 1 and every[0].kind == "shaped" and len(every) < axes[0].size:
        return (f"{path} holds {len(every)} arrays, which are taken to follow one another.",)
    if "C" in every[0].axes and axes[0].anonymous and axes[0].size <= 2 * MOST_CHANNELS:
        return (
            f"{path} calls its {axes[0].size} images channels, but names none. They are taken as a series.",
        )
    planes = [
        plane for image in ome_images(tiff)[ome_image:][:1] for plane in image.iterfind("{*}Pixels/{*}Plane")
    ]
    size_um = scale(tiff, ome_image).pixel_size_um if planes else None
    for axis, side_px in (("X", every[0].keyframe.imagewidth), ("Y", every[0].keyframe.imagelength)):
        at = [float(text) for plane in planes if (text := plane.get(f"Position{axis}"))]
        if len(at) > 1 and np.abs(np.diff(at)).max() > side_px * (size_um or 1) / 2:
            return (f"By the metadata of {path}, the stage leaps between its images. Are they of one place?",)
    return ()


def _place(notes: Any) -> dict[str, Any]:
    """The position and the channel that a page's notes name. PositionIndex is Micro-Manager's."""
    return {
        name: value
        for key, value in (notes.items() if isinstance(notes, dict) else ())
        if len(key) > 2
        and (name := proper_name(key.lower().removesuffix("index").rstrip("_"))) in ("position", "channel")
        and isinstance(value, int | float | str)
    }


def _channel_names(tiff: Any) -> tuple[str, ...]:
    if tiff.is_mmstack:
        return tuple(map(str, tiff.micromanager_metadata.get("Summary", {}).get("ChNames") or ()))
    channels = [each for image in ome_images(tiff)[:1] for each in image.iterfind("{*}Pixels/{*}Channel")]
    names = tuple(each.get("Name") or each.get("EmissionWavelength") or "" for each in channels)
    return names if any(names) else ()


def _is_default(tiff: Any, channels: tuple[str, ...]) -> bool:
    if tiff.is_mmstack or channels:
        return False
    return bool(
        tiff.is_ome or (tiff.is_imagej and tiff.imagej_metadata.get("mode", "grayscale") == "grayscale")
    )


def _scanimage_axes(tiff: Any, count: int) -> tuple[Axis, ...]:
    """Channels alternate page by page, and so do the planes of a volume unless each has several frames."""

    def number(*names: str) -> int:
        text = scanimage_setting(tiff, *names) or ""
        return max(int(text), 1) if text.isdecimal() else 1

    saved = re.findall(r"\d+", scanimage_setting(tiff, "channelSave", "channelsSave") or "")
    channels = len(saved) or number("numberOfChannelsSave")
    frames, rest = divmod(count, channels)
    if rest:
        raise ValueError(f"its {count} images do not make whole frames of {channels} channels")
    planes = number("actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "numberOfZSlices")
    if scanimage_setting(tiff, "hStackManager.enable") == "false":
        planes = 1
    repeats = number("framesPerSlice", "acqNumFrames", "numberOfFrames") // number("logAverageFactor")
    if planes == 1 or frames == 1:
        outer = [Axis("time", frames)]
    elif frames == planes * repeats:
        outer = [Axis("z", planes), Axis("time", repeats)]
    elif frames % planes == 0:
        outer = [Axis("time", frames // planes), Axis("z", planes)]
    else:
        raise ValueError(f"its {frames} frames do not make whole volumes of {planes} planes")
    return (*outer, Axis("channel", channels))
