"""Models from, and tables for, DefocusTracker, the MATLAB toolbox of the GDPT paper."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.matlab import read_variables
from rtgdpt.tracking.particles import Particles

MAX_FILTER_PX = 31
_FIELDS = ("method", "parameter", "images", "training", "median_filter", "gauss_filter", "imresize")

TABLE = np.dtype(
    [
        ("fr", np.int64),
        *((name, np.float32) for name in ("X", "Y", "Z", "DX", "DY", "DZ")),
        ("id", np.int64),
        ("cm", np.float32),
    ]
)


@dataclass(frozen=True)
class Model:
    """A Method 1 model. Its `images` are evenly spaced in depth, and already filtered as frames must be."""

    images: NDArray[np.float32]
    median_px: int
    gauss_px: int


def read_model(path: Path) -> Model:
    name, model = _only_model(path)
    method = model.get("method", "method_1")
    if not isinstance(method, str) or method != "method_1":
        raise InputError(
            f"{path}: {name} is a model of {method!s:.40}. Only Method 1 models can be imported."
        )
    training = model.get("training")
    training = training if isinstance(training, dict) else {}
    median, gauss = (
        _setting(path, training, key, 0, 0, MAX_FILTER_PX) for key in ("median_filter", "gauss_filter")
    )
    images = _images(path, name, model["parameter"].get("images"))
    if (factor := _setting(path, training, "imresize", 1, 0.1, 10)) != 1:
        images = _enlarge(images, 1 / factor)
    # DefocusTracker skips a median of up to 2 px and a Gaussian of up to 1 px.
    return Model(images, round(median) if median > 2 else 0, round(gauss) if gauss > 1 else 0)


def table_rows(
    frames: Iterable[tuple[int, Particles, NDArray[np.int64] | None]], depth_um: float, max_gap_frames: int
) -> Iterator[NDArray[np.void]]:
    """DefocusTracker's rows for each frame's number, particles and track ids, a few frames late.

    Frames, pixels and ids count from 1, and Z runs from 0 to 1. DX, DY and DZ are the step per frame to the
    track's next point, or at its end from the one before. An untracked particle has id 0 and no step.
    """
    waiting: deque[tuple[NDArray[np.void], NDArray[np.int64]]] = deque()
    for frame, particles, ids in frames:
        rows = np.zeros(len(particles), TABLE)
        rows["fr"], rows["X"], rows["Y"] = frame + 1, particles["x_px"] + 1, particles["y_px"] + 1
        rows["Z"], rows["cm"] = particles["z_um"] / depth_um, particles["cm"]
        if ids is None:
            yield rows
            continue
        for earlier, earlier_ids in reversed(waiting):
            shared, was, now = np.intersect1d(earlier_ids, ids, assume_unique=True, return_indices=True)
            unjoined = rows["id"][now] == 0
            shared, was, now = shared[unjoined], was[unjoined], now[unjoined]
            earlier["id"][was] = rows["id"][now] = shared + 1
            age = frame + 1 - earlier["fr"][was]
            for axis in "XYZ":
                earlier[f"D{axis}"][was] = rows[f"D{axis}"][now] = (
                    rows[axis][now] - earlier[axis][was]
                ) / age
        waiting.append((rows, ids))
        if len(waiting) > max_gap_frames + 1:
            yield waiting.popleft()[0]
    yield from (rows for rows, _ in waiting)


def _only_model(path: Path) -> tuple[str, dict[str, Any]]:
    variables = read_variables(path, _FIELDS)
    models = {
        name: value
        for name, value in {**variables, "the file": variables}.items()  # `save -struct` unpacks the model
        if isinstance(value, dict) and isinstance(value.get("parameter"), dict)
    }
    if not models:
        raise InputError(f"{path} holds no DefocusTracker model (a struct with parameter.images). Save one.")
    if len(models) > 1:
        raise InputError(f"{path} holds several models: {', '.join(models)}. Save the one to use on its own.")
    return models.popitem()


def _images(path: Path, name: str, cells: Any) -> NDArray[np.float32]:
    is_cell_array = isinstance(cells, list) or (isinstance(cells, np.ndarray) and cells.dtype == object)
    images = [np.asarray(cell) for cell in cells] if is_cell_array else []
    if len(images) < 3:
        raise InputError(
            f"{path}: {name}.parameter.images is not a cell array of three or more templates. "
            "Train the model on a focus scan, then save it."
        )
    for number, image in enumerate(images, 1):
        alike = image.ndim == 2 and image.shape == images[0].shape and image.dtype.kind in "uif"
        if not alike or not np.isfinite(image).all():
            raise InputError(
                f"{path}: {name}.parameter.images{{{number}}} is not a grey image of the same size as the "
                "first, without NaN. Train the model again."
            )
    return np.array(images, np.float32)


def _setting(
    path: Path, training: dict[str, Any], key: str, default: float, low: float, high: float
) -> float:
    value = np.asarray(training.get(key, default))
    if value.size == 0:
        return default
    if value.size > 1 or value.dtype.kind not in "uif" or not low <= value.item() <= high:
        raise InputError(
            f"{path}: training.{key} must be a number from {low} to {high}. Train the model again."
        )
    return float(value.item())


def _enlarge(images: NDArray[np.float32], factor: float) -> NDArray[np.float32]:
    """Back to the camera's pixels, about the centre, for a model that was trained on resized images."""
    from scipy.ndimage import map_coordinates

    halves = [(side - 1) / 2 for side in images.shape[1:]]
    axes = [half + np.arange(-int(half * factor), int(half * factor) + 1) / factor for half in halves]
    grid = np.meshgrid(*axes, indexing="ij")
    return np.array([map_coordinates(image, grid, mode="nearest") for image in images], np.float32)
