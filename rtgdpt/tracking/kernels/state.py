"""What the fitting kernels work on. Particles are bright here, and depth is counted in planes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.kernels.arrays import Doubles, Floats, Integers
from rtgdpt.tracking.kernels.jit import inlined

CELL = 4
"""Side in pixels of the grid cells that track what changed where."""


class Model(NamedTuple):
    """The templates, ready for sampling between pixels and planes."""

    splines: Floats  # (planes, field terms, rows, columns): cubic B-spline coefficients, padded with zeros
    windows: Integers  # (planes, 2): half height and half width of the region that a fit looks at
    supports: Integers  # the same for all of the particle's image
    runs: Integers  # (planes, 2): the first and last plane between which a fit can slide
    onward: Integers  # per plane: where another run carries on from this end of one, or -1
    rivals: Integers  # (planes, n): other planes that look alike, then -1
    anchors: Integers  # planes from which a fresh start reaches any other
    kin: Integers  # (planes, n): the anchors that have some likeness to a plane, then -1
    roughness: Floats  # per plane: the error of a guessed template, as a multiple of a measured one's
    measured: int  # so many planes come from the scan; the rest are guesses at what lies beyond it
    focus: int  # the plane of the most compact image
    widest: int  # and of the largest
    field: tuple[float, float, float, float]  # as in `Field`, in this frame's pixels
    reach: float


class Scratch(NamedTuple):
    """Windows are stored flat, as strips one vector wide, from top to bottom and then left to right."""

    blend: Floats  # (2, rows, columns): the template at one depth, and its change with depth
    patch: Floats  # the window's pixels
    weight: Floats  # 1 for each of them that counts, else 0
    shapes: Floats  # (8, n): for each of two particles its image and the derivatives by x, y and z
    sums: Floats  # (4, 6, one vector): `trends` before the lanes are added up
    members: Integers  # the rows of one cluster
    trends: Doubles  # (9, 6): the background polynomials in each shape, and last in the patch
    normal: Doubles  # (8, 9): the normal equations, with the right-hand side last
    solved: Doubles  # (8, 9): the same after elimination


class Scene(NamedTuple):
    """One frame, and the particles taken out of it so far."""

    residual: Floats
    taken: Floats  # the light taken out of each pixel, times its template's roughness
    usable: Floats  # below 1 where the frame is saturated; valid only when `saturated`
    width: int
    saturated: bool
    variance: float  # of the noise in one pixel, which filtering has lowered
    noise: Floats  # per plane: the variance that a template of unit norm picks up where no particle is
    usual: NDArray[np.void]  # one `USUAL`
    fits: Doubles  # one `Fit` a row; an amplitude of 0 marks a row as free
    fitted_at: Integers  # per row, the tick of its last fit
    undivided: Doubles  # per row, its misfit when two particles last failed to do better
    changed_at: Floats  # per cell, the tick of the last change
    counters: Integers  # rows in use, and the tick


ROWS, TICK = range(2)


USUAL = np.dtype([(name, float) for name in ("low", "median", "high", "error")])
"""Of a frame's clear particles: the quartiles of their amplitudes, and the lower quartile of the share of
their energy that they leave unexplained. All are 0 until they are known."""

NO_RESTARTS, RIVALS, ANCHORS = range(3)
"""From which other depths a particle is fitted again. With `RIVALS`, a fit of odd brightness starts from
every anchor too, and with `ANCHORS` so does a poor one."""


class Effort(NamedTuple):
    """Every value that tunes the search."""

    steps: int  # of one fit
    tolerance: float  # a fit stops when a step would explain less than this share of its energy
    splits: int  # from how many starts a poor fit is tried as two particles
    sweeps: int  # how often in a row the neighbours of a change are fitted again
    search: float  # later searches accept this share of the Cm threshold
    odd: float  # an amplitude that lies this factor outside the frame's quartiles is odd
    # The weights of the rule in `evidence`:
    misfit_weight: float  # of what a new particle's fit leaves
    template_error: float  # the share of a particle's energy that its template may miss
    error_margin: float = 4.0  # or this many times what the frame's good fits leave, if that is more
    split_weight: float = 0.67  # of what two particles leave, when they are to replace one
    caution: float = 0.5  # the misfit's weight grows with this power of how faint a fit is
    skirt_weight: float = 0.01  # of a usual particle just outside the frame, for a fit at its edge
    sigmas: float = 6.0  # of the noise
    faintest: float = (
        0.015  # what is fainter than this share of both the scan's and the frame's beads is dust
    )


class Window(NamedTuple):
    top: int
    left: int
    height: int
    width: int


class Fit(NamedTuple):
    x: float
    y: float
    z: float
    amplitude: float
    background: float
    gain: float  # the energy that the particle explains
    misfit: float  # the energy that stays in its window
    area: float  # of that window
    z_variance: float  # for noise of variance 1
    shadow: float  # the energy that it would explain of the light taken out for its neighbours


@inlined
def guess(x: float, y: float, z: float, background: float) -> Fit:
    return Fit(x, y, z, 0.0, background, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def get(scene: Scene, row: int) -> Fit:
    f = scene.fits[row]
    return Fit(f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], f[9])


@inlined
def put(scene: Scene, row: int, fit: Fit) -> None:
    for column in range(len(fit)):
        scene.fits[row, column] = fit[column]


@inlined
def cm(fit: Fit) -> float:
    """The normalized cross-correlation of the template with the window, background and neighbours removed."""
    return math.sqrt(fit.gain / (fit.gain + fit.misfit + 1e-30))


@inlined
def nearest_plane(fit: Fit, planes: int) -> int:
    return min(max(int(fit.z + 0.5), 0), planes - 1)


@inlined
def is_guessed(model: Model, fit: Fit) -> bool:
    return fit.z > model.measured - 0.5


@inlined
def box(scene: Scene, halves: Integers, fit: Fit) -> Window:
    """A plane's box around a particle, cut to the frame."""
    plane = nearest_plane(fit, len(halves))
    y, x = round(fit.y), round(fit.x)
    top = min(max(y - halves[plane, 0], 0), len(scene.residual))
    left = min(max(x - halves[plane, 1], 0), scene.width)
    bottom, right = (
        min(y + halves[plane, 0] + 1, len(scene.residual)),
        min(x + halves[plane, 1] + 1, scene.width),
    )
    return Window(top, left, max(bottom - top, 0), max(right - left, 0))


@inlined
def union(a: Window, b: Window) -> Window:
    top, left = min(a.top, b.top), min(a.left, b.left)
    return Window(
        top,
        left,
        max(a.top + a.height, b.top + b.height) - top,
        max(a.left + a.width, b.left + b.width) - left,
    )


@inlined
def cells(window: Window) -> tuple[range, range]:
    return (
        range(window.top // CELL, (window.top + window.height + CELL - 1) // CELL),
        range(window.left // CELL, (window.left + window.width + CELL - 1) // CELL),
    )
