"""What every image file offers, whatever its format, and the limits on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError

MAX_SIDE_PX = 16_384
MAX_IMAGES = 10_000_000

Image = NDArray[Any]


@dataclass(frozen=True)
class Metadata:
    """What a file says about its own scale. None where it is silent."""

    source: str = ""
    pixel_size_um: float | None = None
    z_step_um: float | None = None
    frame_interval_s: float | None = None


class ImageFile:
    """The grey images of one file, all of one shape and type, read on demand."""

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    count: int = 1
    metadata = Metadata()
    warnings: tuple[str, ...] = ()
    companions: frozenset[Path] = frozenset()
    """The other files of a set that is read through this one."""
    planes: NDArray[np.intp] | None = None
    """Where the file has a z and a time axis: the images of each z plane, one row each."""

    def read(self, index: int) -> Image:
        raise NotImplementedError

    def stage_um(self) -> list[float] | None:
        """The focus position of each image, if the file records it."""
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


def to_grey(path: Path, pixels: Image) -> Image:
    """Undo the saving of a grey image as RGB, with or without alpha, or tinted in a pure colour."""
    if pixels.ndim == 2:
        return pixels
    channels = [pixels[..., index] for index in range(3 if pixels.shape[-1] >= 3 else 1)]
    first, *others = [channel for channel in channels if channel.any()] or channels
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        raise InputError(
            f"{path} is a colour image whose red, green and blue differ, so it is unclear which shows the "
            "particles. Save one channel as greyscale (in ImageJ: Image > Color > Split Channels)."
        )
    return first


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
