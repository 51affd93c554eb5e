"""Measured positions against true ones.

Tables are anything that gives a column by name (a dict of arrays, a structured array, a DataFrame), with
the columns frame, x_px, y_px and z_um.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.pairing import Indices, closest_first, near_pairs


class Table(Protocol):
    def __getitem__(self, column: str, /) -> Any: ...


@dataclass(frozen=True)
class Score:
    """`valid` is a share of the true particles and `false` of the measurements. The σ are RMS errors of the
    valid pairs, with no offset removed, and infinite when there is none."""

    valid: float
    false: float
    sigma_z_um: float
    sigma_z_over_h: float
    sigma_xy_px: float


def match(measured: Table, truth: Table, depth_um: float, xy_tolerance_px: float = 2.0) -> Indices:
    """For each measurement the row of its true particle, or -1.

    Pairs are made one to one within a frame, closest first. They must agree within the tolerance in the
    plane and within a tenth of the depth in z, the outlier rule of the GDPT paper.
    """
    found, true = _points(measured), _points(truth)
    partner = np.full(len(found), -1, np.intp)
    true_rows = _rows_by_frame(truth)
    for frame, rows in _rows_by_frame(measured).items():
        if (others := true_rows.get(frame)) is None:
            continue
        i, j, offset = near_pairs(found[rows], true[others], xy_tolerance_px + 1e-6)
        in_plane, in_depth = np.hypot(offset[:, 0], offset[:, 1]), np.abs(offset[:, 2])
        near = (in_plane <= xy_tolerance_px) & (in_depth <= depth_um / 10)
        cost = in_plane / xy_tolerance_px + in_depth / (depth_um / 10)
        i, j = closest_first(i[near], j[near], cost[near])
        partner[rows[i]] = others[j]
    return partner


def score(
    measured: Table,
    truth: Table,
    depth_um: float,
    *,
    xy_tolerance_px: float = 2.0,
    border_px: float = 0,
    shape: tuple[int, int] = (0, 0),
) -> Score:
    """Unpaired measurements within `border_px` of the edge of a frame of `shape` do not count as false."""
    found, true = _points(measured), _points(truth)
    partner = match(measured, truth, depth_um, xy_tolerance_px)
    paired = partner >= 0
    wrong = ~paired
    if border_px:
        far_corner = np.array(shape[::-1]) - 1 - border_px
        wrong &= ((found[:, :2] >= border_px) & (found[:, :2] <= far_corner)).all(axis=1)
    squares = (found[paired] - true[partner[paired]]) ** 2
    valid, false = len(squares), int(wrong.sum())
    sigma_z = math.sqrt(squares[:, 2].sum() / valid) if valid else math.inf
    sigma_xy = math.sqrt(squares[:, :2].sum() / valid) if valid else math.inf
    return Score(
        valid / max(len(true), 1), false / max(valid + false, 1), sigma_z, sigma_z / depth_um, sigma_xy
    )


@dataclass(frozen=True)
class LinkScore:
    """A link joins two successive measurements of a track.

    `correct` is the share of all links whose ends are the same true particle: a link to a false measurement
    is wrong. `found` is the share of the possible links, between successive valid measurements of a true
    particle, that were made.
    """

    links: int
    correct: float
    found: float


def score_links(measured: Table, truth: Table, depth_um: float, xy_tolerance_px: float = 2.0) -> LinkScore:
    """Both tables need the column id as well."""
    partner = match(measured, truth, depth_um, xy_tolerance_px)
    frames, ids = np.asarray(measured["frame"]), np.asarray(measured["id"])
    true_ids = np.append(np.asarray(truth["id"], np.float64), np.nan)[partner]  # NaN equals nothing
    start, end = _successive(ids, frames)
    could_start, could_end = _successive(true_ids, frames)
    return LinkScore(
        len(start),
        int((true_ids[start] == true_ids[end]).sum()) / max(len(start), 1),
        int((ids[could_start] == ids[could_end]).sum()) / max(len(could_start), 1),
    )


def _successive(ids: NDArray[Any], frames: NDArray[Any]) -> tuple[Indices, Indices]:
    order = np.lexsort((frames, ids))
    same = ids[order[:-1]] == ids[order[1:]]
    return order[:-1][same], order[1:][same]


def _points(table: Table) -> NDArray[np.float64]:
    return np.column_stack([np.asarray(table[name], np.float64) for name in ("x_px", "y_px", "z_um")])


def _rows_by_frame(table: Table) -> dict[int, Indices]:
    frames = np.asarray(table["frame"], np.int64)
    order = frames.argsort(kind="stable")
    numbers, starts = np.unique(frames[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=False))
