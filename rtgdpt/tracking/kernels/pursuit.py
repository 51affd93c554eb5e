"""Taking particles out of a frame one by one, and refitting those whose surroundings changed."""

import math

from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.kernels.descent import better, fits_in, may_be_better, settle
from rtgdpt.tracking.kernels.jit import inlined, inner, kernel, variable
from rtgdpt.tracking.kernels.normal import gather
from rtgdpt.tracking.kernels.peaks import PLANE, SCORE, X, Y
from rtgdpt.tracking.kernels.render import paint
from rtgdpt.tracking.kernels.state import (
    ANCHORS,
    CELL,
    RIVALS,
    ROWS,
    TICK,
    Effort,
    Fit,
    Model,
    Scene,
    Scratch,
    box,
    cells,
    cm,
    get,
    guess,
    nearest_plane,
    put,
)

SIGNIFICANCE = 7.0
"""A particle must stand this many standard deviations above the noise."""

LEFTOVER = 0.12
"""Under a neighbour, a particle this much fainter is taken for what the neighbour's fit left behind."""


FAINT, CLEAR_CM = 0.3, 0.85
"""Below this share of the usual amplitude, only so clear a match counts as a particle."""

EDGES = 0.5
"""A hump of uneven light can match a particle as a whole, but not its edges."""

NOTABLE = 0.1
"""Neighbours are refitted after a particle has moved this far."""


@inner
def distance(old: Fit, new: Fit) -> float:
    """In pixels, in planes, or in fifths of the amplitude."""
    return max(
        abs(new.x - old.x), abs(new.y - old.y), abs(new.z - old.z), 5 * abs(new.amplitude / old.amplitude - 1)
    )


@inner
def unexplained(scene: Scene, fit: Fit) -> float:
    """The misfit beyond what noise accounts for, as a share of the particle's own energy."""
    return (fit.misfit - 1.5 * scene.variance * fit.area) / (fit.gain + 1e-30)


@inner
def plausible(scene: Scene, fit: Fit, effort: Effort) -> bool:
    y = min(max(int(fit.y) // CELL, 0), scene.brightest.shape[0] - 1)
    x = min(max(int(fit.x) // CELL, 0), scene.brightest.shape[1] - 1)
    # There the skirt of a particle outside the frame looks clearly like a faint one.
    at_edge = (
        min(fit.x, fit.y, scene.width - 1 - fit.x, len(scene.residual) - 1 - fit.y) < math.sqrt(fit.area) / 3
    )
    return bool(
        fit.gain > (SIGNIFICANCE * scene.noise) ** 2
        and cm(fit) >= effort.least_cm
        and fit.edges > EDGES
        and fit.amplitude > LEFTOVER * scene.brightest[y, x]
        and (fit.amplitude > FAINT * effort.amplitude or (cm(fit) > CLEAR_CM and not at_edge))
    )


@inner
def touch(model: Model, scene: Scene, fit: Fit) -> None:
    """Note that the residual changed under a particle."""
    scene.counters[TICK] += 1
    rows, columns = cells(box(scene, model.windows, fit))
    for y in rows:
        for x in columns:
            scene.changed_at[y, x] = scene.counters[TICK]


@inner
def is_stale(model: Model, scene: Scene, fit: Fit, since: int) -> bool:
    rows, columns = cells(box(scene, model.windows, fit))
    latest = 0
    for y in rows:
        for x in columns:
            latest = max(latest, scene.changed_at[y, x])
    return latest > since


@inner
def take_out(model: Model, scratch: Scratch, scene: Scene, row: int, fit: Fit, notable: bool) -> None:
    """Subtract a particle and keep it in a row. Neighbours are refitted only after a notable change."""
    paint(model, scratch, scene, fit, -1.0)
    put(scene, row, fit)
    if notable:
        touch(model, scene, fit)
    scene.fitted_at[row] = scene.counters[TICK]
    if row == scene.counters[ROWS]:
        scene.undivided[row] = 0
        scene.counters[ROWS] += 1


@inner
def drop(model: Model, scene: Scene, row: int) -> None:
    """Free the row of a particle that is back in the residual."""
    old = get(scene, row)
    put(scene, row, guess(old.x, old.y, old.z, old.background))
    touch(model, scene, old)


@inner
def shade(model: Model, scene: Scene, fit: Fit) -> None:
    """Note how bright a particle lay here, so that its leftovers can be told from faint particles."""
    rows, columns = cells(box(scene, model.windows, fit))
    for y in rows:
        for x in columns:
            scene.brightest[y, x] = max(scene.brightest[y, x], fit.amplitude * cm(fit) ** 2)


@inner
def level_at(scene: Scene, x: float, y: float) -> float:
    """A first idea of the background: the darkest of a few pixels nearby."""
    level = 1e300
    for dy in (-12, 12):
        for dx in (-12, 12):
            row, column = (
                min(max(int(y) + dy, 0), len(scene.residual) - 1),
                min(max(int(x) + dx, 0), scene.width - 1),
            )
            level = min(level, scene.residual[row, column])
    return level


@inner
def _restarted(model: Model, scratch: Scratch, scene: Scene, fit: Fit, z: float, effort: Effort) -> Fit:
    start = guess(fit.x, fit.y, min(max(z, 0.0), len(model.windows) - 1.0), fit.background)
    rival = settle(model, scratch, scene, start, effort)
    return better(model, scratch, scene, fit, rival) if plausible(scene, rival, effort) else fit


@inner
def best_fit(model: Model, scratch: Scratch, scene: Scene, start: Fit, effort: Effort) -> Fit:
    """Fit from a start, then from the depths that could be mistaken for the result."""
    fit = settle(model, scratch, scene, start, effort)
    if not plausible(scene, fit, effort) and fit.amplitude > FAINT * effort.amplitude > 0:
        # Something bright is here. In a cluster the predicted depth misleads; compact images stand out.
        fit = settle(
            model, scratch, scene, guess(start.x, start.y, float(model.focus), start.background), effort
        )
    if not plausible(scene, fit, effort):
        return fit
    # An odd brightness is a reason to look further, and never a reason to choose.
    odd = max(fit.amplitude / effort.amplitude, effort.amplitude / fit.amplitude) if effort.amplitude else 1.0
    poor = unexplained(scene, fit) > effort.poor
    if (effort.restarts == ANCHORS and (poor or odd > 1.15)) or (
        effort.restarts == RIVALS and poor and odd > 2.5
    ):
        for plane in model.anchors:
            fit = _restarted(model, scratch, scene, fit, float(plane), effort)
        for away in (-0.12, 0.12):
            fit = _restarted(model, scratch, scene, fit, fit.z + away * len(model.windows), effort)
    if effort.restarts >= RIVALS or abs(fit.z - start.z) > 2:
        for _ in range(2):  # a rival that wins has rivals of its own
            z = fit.z
            for plane in model.rivals[nearest_plane(fit, len(model.rivals))]:
                if plane >= 0 and may_be_better(model, scratch, scene, fit, float(plane)):
                    fit = _restarted(model, scratch, scene, fit, float(plane), effort)
            if fit.z == z:
                break
    return fit


@inlined
def _is_ghost(model: Model, scratch: Scratch, scene: Scene, start: Fit, score: float, began: int) -> bool:
    """Whether the light that made a correlation peak has gone with the stronger particles taken out since."""
    window = box(scene, model.windows, start)
    if not fits_in(scratch, window) or not is_stale(model, scene, start, began):
        return False
    return gather(scratch, scene, window, start.background) < 0.3 * score * score


@kernel
def pursue(
    model: Model, scratch: Scratch, scene: Scene, candidates: Doubles, since: int, effort: Effort
) -> int:
    """Verify candidates in turn against what the ones before have left. Return how many were particles.

    Where nothing changed after the tick `since`, a candidate has been tried before.
    """
    before, began = scene.counters[ROWS], scene.counters[TICK]
    for candidate in candidates:
        x, y = candidate[X], candidate[Y]
        if not (-CELL <= x < scene.width + CELL and -CELL <= y < len(scene.residual) + CELL):
            continue
        start = guess(x, y, candidate[PLANE], level_at(scene, x, y))
        if scene.counters[ROWS] == len(scene.fits) or not is_stale(model, scene, start, since):
            continue
        if _is_ghost(model, scratch, scene, start, candidate[SCORE], began):
            continue
        fit = best_fit(model, scratch, scene, start, effort)
        if plausible(scene, fit, effort):
            take_out(model, scratch, scene, scene.counters[ROWS], fit, variable(True))
            shade(model, scene, fit)
    return int(scene.counters[ROWS] - before)


@kernel
def refit(
    model: Model, scratch: Scratch, scene: Scene, first: int, last: int, since: int, effort: Effort
) -> int:
    """Fit again the rows whose windows changed after their last fit, or after the tick `since`, and drop
    those that no longer hold. Return how many moved."""
    moved = 0
    for row in range(first, last):
        old = get(scene, row)
        if old.amplitude == 0:
            continue
        ambiguous = effort.restarts >= RIVALS and model.rivals[nearest_plane(old, len(model.rivals)), 0] >= 0
        good = unexplained(scene, old) < effort.good and not ambiguous
        if plausible(scene, old, effort) and (
            good or not is_stale(model, scene, old, min(since, scene.fitted_at[row]))
        ):
            continue
        paint(model, scratch, scene, old, 1.0)
        new = best_fit(model, scratch, scene, old, effort)
        if not plausible(scene, new, effort):
            drop(model, scene, row)
            moved += 1
            continue
        change = distance(old, new)
        if change > 1:
            touch(model, scene, old)
        take_out(model, scratch, scene, row, new, change > NOTABLE)
        moved += change > NOTABLE
    return moved
