"""What every image file offers, whatever its format, and the limits on it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis

MAX_SIDE_PX = 16_384
MAX_IMAGES = 10_000_000

Image = NDArray[Any]
Values = NDArray[np.float64]


@dataclass(frozen=True)
class Metadata:
    """What a file says about its own scale. None where it is silent."""

    source: str = ""
    pixel_size_um: float | None = None
    z_step_um: float | None = None
    frame_interval_s: float | None = None


class ImageFile:
    """The images of one file, all of one shape and type, read on demand. Each format has a subclass.

    Its constructor takes the path and the user's `Pick`, reads no more than headers, and refuses a file that
    is cut or too large. Choosing images, and turning colour into grey, is left to `Stack`.
    """

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    axes: tuple[Axis, ...] = ()
    """Images are numbered through these, the last one fastest."""
    settled: tuple[str, ...] = ()
    """Axes on which the constructor has applied the pick itself."""
    present: NDArray[np.bool_] | None = None
    """Which images were taken, where the header planned more."""
    metadata = Metadata()
    lossy = ""
    """The name of its compression, if that changes pixels."""
    colour: str | None = None
    """How its colour becomes grey if the user does not say."""
    mosaic = False
    """Its pixels are those of a colour sensor, each behind a filter of its own."""
    warnings: tuple[str, ...] = ()
    companions: frozenset[Path] = frozenset()
    """The other files of a set that is read through this one."""

    @property
    def count(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    def read(self, index: int) -> Image:
        """(height, width), or with a last axis of red, green and blue."""
        raise NotImplementedError

    def times_s(self) -> Values | None:
        """When each image was taken, from any origin, if the file records it. NaN where it does not."""
        return None

    def stage_um(self) -> Values | None:
        """The focus position of each image, likewise."""
        return None

    def close(self) -> None:
        """Formats that keep their file open close it here."""


def check_size(path: Path, shape: tuple[int, ...], count: int = 1) -> None:
    if max(shape) > MAX_SIDE_PX:
        raise InputError(
            f"{path} claims images of {shape[1]} × {shape[0]} px; the limit is {MAX_SIDE_PX} px a side. "
            "Crop the images, or copy the file again if it is damaged."
        )
    if count > MAX_IMAGES:
        raise InputError(
            f"{path} claims {count:,} images; the limit is {MAX_IMAGES:,}. "
            "Split the series, or copy the file again if it is damaged."
        )
    if min(*shape, count) < 1:
        raise InputError(f"{path} holds no image. Save it again.")


def grey_type(path: Path, dtype: np.dtype[Any] | None) -> np.dtype[Any]:
    """The type that images stored as `dtype` are handed out in: native byte order, at least 32-bit floats."""
    if dtype is None or dtype.kind not in "uif":
        raise InputError(f"{path} holds {dtype} values, not grey levels. Save it as 8-bit, 16-bit or float.")
    return np.dtype(np.float32) if dtype.kind == "f" and dtype.itemsize < 4 else dtype.newbyteorder("=")


def require(module: str, path: Path, kind: str) -> Any:
    """A library of the extra `formats`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path} is {kind}, which needs the extra `formats` ({error}). "
            'Run `pip install ".[formats]"` in the rtgdpt folder.'
        ) from None


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged ({cause}). Copy or save it again.")


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Name the file in whatever a decoder raises: on damaged bytes that can be any exception."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except Exception as error:
        raise damaged(path, str(error)[:200] or type(error).__name__) from error
