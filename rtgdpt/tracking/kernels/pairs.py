"""Particles so close that neither can be fitted without the other, or that one fit has swallowed both."""

import math

from rtgdpt.tracking.kernels.descent import descend, fit_in, measure
from rtgdpt.tracking.kernels.jit import inner, kernel, variable
from rtgdpt.tracking.kernels.normal import PATCH
from rtgdpt.tracking.kernels.pursuit import (
    NOTABLE,
    SIGNIFICANCE,
    distance,
    drop,
    plausible,
    take_out,
    touch,
    unexplained,
)
from rtgdpt.tracking.kernels.render import paint
from rtgdpt.tracking.kernels.simd import LANES, if_less, lane_numbers, larger, load, splat, total
from rtgdpt.tracking.kernels.state import (
    ANCHORS,
    ROWS,
    Effort,
    Fit,
    Model,
    Scene,
    Scratch,
    Window,
    box,
    get,
    guess,
    union,
)

WORTH = 0.4
"""A second particle must remove this share of the misfit that one leaves beyond noise."""


@inner
def _closest(model: Model, scene: Scene, row: int) -> int:
    """The nearest other particle that lies well inside this one's window, or -1."""
    fit = get(scene, row)
    window = box(scene, model.windows, fit)
    closest, least = -1, (max(window.height, window.width) / 4) ** 2
    for other in range(scene.counters[ROWS]):
        squared = (scene.fits[other, 0] - fit.x) ** 2 + (scene.fits[other, 1] - fit.y) ** 2
        if squared < least and other != row and scene.fits[other, 3] > 0:
            closest, least = other, squared
    return closest


@inner
def _long_axis(scratch: Scratch, fit: Fit, window: Window) -> tuple[float, float, float]:
    """After a fit: the angle along which the light under the particle spreads, half the separation of two
    spots that would spread it so, and the share of the misfit that lies under the particle."""
    mass = xx = xy = yy = under = splat(0)
    level = (scratch.trends[PATCH, 0] - fit.amplitude * scratch.trends[0, 0]) / fit.area**0.5
    outline, at = 0.5 * (scratch.normal[0, 0] / fit.area) ** 0.5, 0
    for left in range(0, window.width, LANES):
        x = lane_numbers(window.left + left - fit.x)
        for row in range(window.height):
            y = window.top + row - fit.y
            shape, light = load(scratch.shapes, (0, at)), load(scratch.patch, (at,)) - level
            weight, miss = larger(light, 0) * larger(shape, 0), light - shape * fit.amplitude
            mass, xx, xy, yy = mass + weight, xx + weight * x * x, xy + weight * x * y, yy + weight * (y * y)
            under = under + if_less(outline, shape, miss * miss, 0)
            at += LANES
    stretch, shear = total(xx - yy), 2 * total(xy)
    apart = (math.hypot(stretch, shear) / (total(mass) + 1e-30)) ** 0.5
    return math.atan2(shear, stretch) / 2, max(apart, 1.0), total(under)


@inner
def _start(model: Model, a: Fit, b: Fit, angle: float, apart: float, attempt: int) -> tuple[Fit, Fit]:
    """Guesses at what `a` hides, the likeliest first. Two taken for one look too far from focus."""
    if attempt < 0:
        return (
            (a, b)
            if attempt == -2
            else (guess(a.x, a.y, b.z, a.background), guess(b.x, b.y, a.z, a.background))
        )
    angle += (0.0, 0.0, 0.5, 0.25, 0.75, 1.0)[attempt % 6] * math.pi
    dx, dy = apart * math.cos(angle), apart * math.sin(angle)
    if attempt >= 6:
        z = float(model.anchors[attempt % len(model.anchors)])
        return a, guess(a.x + dx, a.y + dy, z, a.background)
    z = a.z + (model.focus - a.z) * (0.6, 0.0, 0.3, 0.3, 0.3, 1.0)[attempt]
    return guess(a.x - dx, a.y - dy, z, a.background), guess(a.x + dx, a.y + dy, z, a.background)


@inner
def _best_pair(
    model: Model, scratch: Scratch, scene: Scene, a: Fit, b: Fit, known: bool, window: Window, effort: Effort
) -> tuple[Fit, Fit]:
    best_a = best_b = guess(a.x, a.y, a.z, a.background)
    single = measure(model, scratch, scene, a, window)
    if single.amplitude == 0:
        return best_a, best_b
    angle, apart, under = _long_axis(scratch, single, window)
    if not known and (under < effort.poor * single.gain or under < WORTH * single.misfit):
        return best_a, best_b
    trial = Effort(
        effort.steps // 3, *effort[1:]
    )  # most starts show within a few steps that they lead nowhere
    for attempt in range(-2 if known else 0, effort.splits - (2 if known else 0)):
        one, two = _start(model, a, b, angle, apart, attempt)
        one, two = descend(model, scratch, scene, one, two, variable(True), window, trial)
        to_beat = min(single.misfit * (1 - WORTH / 2), 2 * best_a.misfit if best_a.amplitude else math.inf)
        if one.amplitude == 0 or (one.misfit > to_beat and attempt > -2):
            continue
        one, two = descend(model, scratch, scene, one, two, variable(True), window, effort)
        if plausible(scene, one, effort) and plausible(scene, two, effort):
            if best_a.amplitude == 0 or one.misfit < best_a.misfit:
                best_a, best_b = one, two
            if unexplained(scene, best_a) * best_a.gain < effort.poor * (best_a.gain + best_b.gain):
                break
    return best_a, best_b


@inner
def _untangle(model: Model, scratch: Scratch, scene: Scene, row: int, other: int, effort: Effort) -> bool:
    """Decide between one particle and two for a row and any neighbour. Return whether much changed."""
    known = other >= 0
    a, b = get(scene, row), get(scene, other if known else row)
    window = union(box(scene, model.windows, a), box(scene, model.windows, b))
    paint(model, scratch, scene, a, 1.0)
    if known:
        paint(model, scratch, scene, b, 1.0)
    one, two = _best_pair(model, scratch, scene, a, b, known, window, effort)
    if one.amplitude > 0:
        single = fit_in(model, scratch, scene, a, window, effort)
        excess = single.misfit - scene.variance * single.area
        # Two that were found apart need less proof than a split.
        needed = max(WORTH * excess, effort.poor * single.gain) / (3 if known else 1)
        if single.misfit - one.misfit > max(needed, (SIGNIFICANCE * scene.noise) ** 2):
            notable = not known or max(distance(a, one), distance(b, two)) > NOTABLE
            if notable:
                touch(model, scene, a)
            take_out(model, scratch, scene, row, one, notable)
            take_out(model, scratch, scene, other if known else scene.counters[ROWS], two, notable)
            return notable
        if known and plausible(scene, single, effort) and single.misfit - one.misfit < 0.1 * single.gain:
            drop(model, scene, other)
            take_out(model, scratch, scene, row, single, known)
            return True
    paint(model, scratch, scene, a, -1.0)
    if known:
        paint(model, scratch, scene, b, -1.0)
    return False


@kernel
def untangle(model: Model, scratch: Scratch, scene: Scene, first: int, last: int, effort: Effort) -> int:
    """Look again at the poor fits among some rows. Return how many changed."""
    changes = 0
    for row in range(first, last):
        fit = get(scene, row)
        tried = 0.7 < scene.undivided[row] / (fit.misfit + 1e-30) < 1.4
        if fit.amplitude == 0 or tried or scene.counters[ROWS] == len(scene.fits):
            continue
        poor = unexplained(scene, fit) > effort.poor
        if not (poor or effort.restarts == ANCHORS):
            continue
        other = _closest(model, scene, row)
        if other >= 0 and scene.fits[other, 5] < fit.gain:
            changes += _untangle(model, scratch, scene, row, other, effort)
        elif poor:
            changes += _untangle(model, scratch, scene, row, variable(-1), effort)
        scene.undivided[row] = get(scene, row).misfit
    return changes
