"""The paper's refinement: walk through the stack, interpolate between three planes, blank the particle."""

import math

from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.kernels.descent import fit_in
from rtgdpt.tracking.kernels.jit import inner, kernel
from rtgdpt.tracking.kernels.normal import PATCH, gather
from rtgdpt.tracking.kernels.peaks import PLANE, X, Y, vertex
from rtgdpt.tracking.kernels.pursuit import Effort, level_at, plausible
from rtgdpt.tracking.kernels.render import render
from rtgdpt.tracking.kernels.simd import LANES, if_less, larger, largest, load, splat, store
from rtgdpt.tracking.kernels.state import ROWS, Fit, Model, Scene, Scratch, Window, box, cm, guess, put, union

OUTLINE = 0.08
"""A particle's area is where its template exceeds this share of its peak."""


@inner
def _at_plane(model: Model, scratch: Scratch, scene: Scene, fit: Fit, plane: int, window: Window) -> Fit:
    """The correlation peak with one calibration image: x and y move to the peak, and z stays on the plane."""
    for _ in range(4):
        fit = fit_in(
            model, scratch, scene, guess(fit.x, fit.y, float(plane), fit.background), window, 1, -1.0
        )
        if fit.amplitude == 0:
            break
        dx = scratch.normal[1, PATCH] / fit.amplitude - scratch.normal[0, 1]
        dy = scratch.normal[2, PATCH] / fit.amplitude - scratch.normal[0, 2]
        dx, dy = dx / (scratch.normal[1, 1] + 1e-30), dy / (scratch.normal[2, 2] + 1e-30)
        scale = 1 / max(1.0, math.hypot(dx, dy) / 2)
        fit = Fit(
            fit.x + dx * scale,
            fit.y + dy * scale,
            fit.z,
            fit.amplitude,
            fit.background,
            fit.gain,
            fit.misfit,
            fit.area,
            math.nan,
        )
        if math.hypot(dx, dy) < 0.15:
            break
    return fit


@inner
def walk(model: Model, scratch: Scratch, scene: Scene, start: Fit) -> Fit:
    """Climb Cm from plane to plane. Three planes at a time are compared in one window."""
    last = len(model.windows) - 1
    plane, best = min(max(round(start.z), 0), last), start
    came_from = -1
    for _ in range(last + 1):
        window = box(scene, model.windows, guess(best.x, best.y, float(plane), 0.0))
        best = _at_plane(model, scratch, scene, best, plane, window)
        if best.amplitude == 0:
            break
        before = cm(_at_plane(model, scratch, scene, best, plane - 1, window)) if plane > 0 else 0.0
        after = cm(_at_plane(model, scratch, scene, best, plane + 1, window)) if plane < last else 0.0
        onward = plane - 1 if before > after else plane + 1
        if max(before, after) <= cm(best) or onward == came_from:
            z = plane + (vertex(before, cm(best), after) if 0 < plane < last else 0.0)
            return Fit(
                best.x,
                best.y,
                z,
                best.amplitude,
                best.background,
                best.gain,
                best.misfit,
                best.area,
                math.nan,
            )
        came_from, plane = plane, onward
    return best


@inner
def _blank(model: Model, scratch: Scratch, scene: Scene, fit: Fit) -> None:
    window = box(scene, model.windows, fit)
    gather(scratch, scene, window, fit.background)
    size = -(-window.width // LANES) * LANES * window.height
    if scene.saturated:  # those pixels are to be blanked too
        for at in range(size):
            scratch.weight[at] = at // (LANES * window.height) * LANES + at % LANES < window.width
    render(model, scratch, fit, window, size * 0)
    peak = splat(0)
    for at in range(0, size, LANES):
        peak = larger(peak, load(scratch.shapes, (0, at)))
    outline, at = OUTLINE * largest(peak), 0
    for x in range(0, window.width, LANES):
        for y in range(window.height):
            there = (window.top + y, window.left + x)
            store(
                scene.residual,
                there,
                if_less(outline, load(scratch.shapes, (0, at)), fit.background, load(scene.residual, there)),
            )
            at += LANES


@kernel
def refine(model: Model, scratch: Scratch, scene: Scene, candidates: Doubles, effort: Effort) -> int:
    """Refine and blank candidates in turn. Return how many were particles."""
    before = scene.counters[ROWS]
    for candidate in candidates:
        if scene.counters[ROWS] == len(scene.fits):
            break
        x, y = candidate[X], candidate[Y]
        fit = walk(model, scratch, scene, guess(x, y, candidate[PLANE], level_at(scene, x, y)))
        for plane in model.rivals[round(fit.z)]:
            if plane >= 0 and cm(fit) > effort.least_cm / 2:
                rival = walk(model, scratch, scene, guess(fit.x, fit.y, float(plane), fit.background))
                window = union(box(scene, model.windows, fit), box(scene, model.windows, rival))
                if (
                    fit_in(model, scratch, scene, rival, window, 1, -1.0).gain
                    > fit_in(model, scratch, scene, fit, window, 1, -1.0).gain
                ):
                    fit = rival
        if plausible(scene, fit, effort):
            _blank(model, scratch, scene, fit)
            put(scene, scene.counters[ROWS], fit)
            scene.counters[ROWS] += 1
    return int(scene.counters[ROWS] - before)
