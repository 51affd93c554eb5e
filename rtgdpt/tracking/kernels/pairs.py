"""Particles so close that neither can be fitted without the other, or that one fit has swallowed both."""

import math

from rtgdpt.tracking.kernels.descent import descend, fit_in
from rtgdpt.tracking.kernels.jit import inner, kernel
from rtgdpt.tracking.kernels.pursuit import (
    SIGNIFICANCE,
    Effort,
    is_stale,
    plausible,
    take_out,
    touch,
    unexplained,
)
from rtgdpt.tracking.kernels.render import paint
from rtgdpt.tracking.kernels.state import (
    ROWS,
    Fit,
    Model,
    Scene,
    Scratch,
    Window,
    box,
    get,
    guess,
    put,
    union,
)

POOR = 0.004
"""A fit that leaves more than this share of its energy may hide a second particle."""

WORTH = 0.6
"""Two particles must leave at most this share of the misfit that one leaves."""


@inner
def _closest(model: Model, scene: Scene, row: int) -> int:
    """The nearest other particle that lies well inside this one's window, or -1."""
    fit = get(scene, row)
    window = box(scene, model.windows, fit)
    closest, least = -1, (max(window.height, window.width) / 3) ** 2
    for other in range(scene.counters[ROWS]):
        distance = (scene.fits[other, 0] - fit.x) ** 2 + (scene.fits[other, 1] - fit.y) ** 2
        if distance < least and other != row and scene.fits[other, 3] > 0:
            closest, least = other, distance
    return closest


@inner
def _widened(scene: Scene, window: Window) -> Window:
    by = 2 + max(window.height, window.width) // 10
    top, left = max(window.top - by, 0), max(window.left - by, 0)
    bottom, right = (
        min(window.top + window.height + by, len(scene.residual)),
        min(window.left + window.width + by, scene.width),
    )
    return Window(top, left, bottom - top, right - left)


@inner
def _best_pair(
    model: Model,
    scratch: Scratch,
    scene: Scene,
    a: Fit,
    b: Fit,
    known: bool,
    window: Window,
    effort: Effort,
    starts: int,
) -> tuple[Fit, Fit]:
    """Fit two particles from where they are, if `known`, and from starts around `a` in position and depth."""
    best_a = best_b = guess(a.x, a.y, a.z, a.background)
    last = len(model.windows) - 1.0
    for start in range(-1 if known else 0, starts):
        one, two = a, b
        if start == 0 and known:
            one, two = guess(a.x, a.y, b.z, a.background), guess(b.x, b.y, a.z, a.background)
        elif start >= 0:
            angle, apart = 2.4 * start, 0.5 + min(window.height, window.width) / 20
            dx, dy = apart * math.cos(angle), apart * math.sin(angle)
            deeper = (0.0, 0.0, 0.08, 0.16)[start % 4] * last
            one = guess(a.x - dx, a.y - dy, max(a.z - deeper, 0.0), a.background)
            two = guess(a.x + dx, a.y + dy, min(a.z + deeper, last), a.background)
            if start >= 8:
                one = a
                two = guess(
                    a.x + dx, a.y + dy, float(model.anchors[start % len(model.anchors)]), a.background
                )
        one, two = descend(
            model, scratch, scene, one, two, starts >= 0, window, 2 * effort.steps, effort.tolerance / 4
        )
        if plausible(scene, one, effort) and plausible(scene, two, effort):
            if best_a.amplitude == 0 or one.misfit < best_a.misfit:
                best_a, best_b = one, two
            if unexplained(scene, best_a) * best_a.gain < POOR * (best_a.gain + best_b.gain) / 4:
                break
    return best_a, best_b


@kernel
def untangle(
    model: Model,
    scratch: Scratch,
    scene: Scene,
    first: int,
    last: int,
    since: int,
    starts: int,
    effort: Effort,
) -> int:
    """Decide between one particle and two, wherever a fit changed after the tick `since` and is poor or has
    a close neighbour. Return how many decisions changed something."""
    changes = 0
    for row in range(first, last):
        a = get(scene, row)
        if (
            a.amplitude == 0
            or scene.counters[ROWS] == len(scene.fits)
            or not is_stale(model, scene, a, since)
        ):
            continue
        other, poor = _closest(model, scene, row), unexplained(scene, a) > POOR
        known = other >= 0
        b = get(scene, other if known else row)
        if not (known or poor) or b.gain > a.gain:
            continue
        window = _widened(scene, union(box(scene, model.windows, a), box(scene, model.windows, b)))
        paint(model, scratch, scene, a, 1.0)
        if known:
            paint(model, scratch, scene, b, 1.0)
        single = fit_in(model, scratch, scene, a, window, effort.steps, effort.tolerance)
        one, two = _best_pair(model, scratch, scene, a, b, known, window, effort, starts if poor else 0)
        noise = single.area * scene.noise**2
        saved = single.misfit - one.misfit
        share = (1 - WORTH) / (3 if known else 1)
        if (
            one.amplitude > 0
            and saved > share * (single.misfit - noise)
            and saved > max((SIGNIFICANCE * scene.noise) ** 2, single.gain * 0.001)
        ):
            notable = (
                not known or abs(one.x - a.x) + abs(one.y - a.y) + abs(one.z - a.z) + abs(two.z - b.z) > 0.2
            )
            take_out(model, scratch, scene, row, one, notable)
            take_out(model, scratch, scene, other if known else scene.counters[ROWS], two, notable)
            changes += notable
        elif known and one.amplitude > 0 and plausible(scene, single, effort):
            put(scene, other, guess(b.x, b.y, b.z, b.background))
            touch(model, scene, b)
            take_out(model, scratch, scene, row, single, known)
            changes += 1
        else:
            paint(model, scratch, scene, a, -1.0)
            if known:
                paint(model, scratch, scene, b, -1.0)
    return changes
