"""Lengths and times as metadata states them."""

import math
import re
from typing import Any

from rtgdpt.io.images import Metadata

MICROMETRES = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6} | dict.fromkeys(
    ("um", "micron", "microns", "micrometer"), 1.0
)
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0} | dict.fromkeys(
    ("s", "sec", "second", "seconds"), 1.0
)
_MAX_PIXEL_UM = 200  # more is a printer's resolution that was carried along


def unit_name(name: str) -> str:
    return re.sub(r"µ|μ|\\u00b5", "u", name.lower())


def amount(value: Any, factor: float | None = 1.0) -> float | None:
    """None for 0, which is how programs write "not known"."""
    product = float(value or 0) * (factor or 0)
    return float(f"{product:.7g}") if product and math.isfinite(product) else None


def scaled(
    source: str, width: float | None, height: float | None, z_step: float | None, interval: float | None
) -> Metadata:
    """A pixel size counts only if it is the same in x and y."""
    square = width and math.isclose(width, height or width, rel_tol=0.01) and 0 < width < _MAX_PIXEL_UM
    return Metadata(source, width if square else None, z_step, interval and abs(interval))
