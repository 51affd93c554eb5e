"""Taking particles out of a frame one by one, and refitting those whose surroundings changed."""

from typing import NamedTuple

from rtgdpt.tracking.kernels.arrays import Doubles
from rtgdpt.tracking.kernels.descent import better_of, settle
from rtgdpt.tracking.kernels.jit import inner, kernel
from rtgdpt.tracking.kernels.peaks import PLANE, X, Y
from rtgdpt.tracking.kernels.render import paint
from rtgdpt.tracking.kernels.state import (
    CELL,
    ROWS,
    TICK,
    Fit,
    Model,
    Scene,
    Scratch,
    box,
    cells,
    cm,
    get,
    guess,
    put,
)

SIGNIFICANCE = 7.0
"""A particle must stand this many standard deviations above the noise."""

LEFTOVER = 0.12
"""Under a neighbour, a particle this much fainter is taken for what the neighbour's fit left behind."""


class Effort(NamedTuple):
    """How hard to try, and what to accept."""

    steps: int
    tolerance: float
    least_cm: float
    least_amplitude: float
    restart_below_cm: float  # a fit worse than this is tried again from every anchor


@inner
def unexplained(scene: Scene, fit: Fit) -> float:
    """The misfit beyond what noise accounts for, as a share of the particle's own energy."""
    return (fit.misfit - 1.25 * fit.area * scene.noise**2) / (fit.gain + 1e-30)


@inner
def plausible(scene: Scene, fit: Fit, effort: Effort) -> bool:
    y = min(max(int(fit.y) // CELL, 0), scene.brightest.shape[0] - 1)
    x = min(max(int(fit.x) // CELL, 0), scene.brightest.shape[1] - 1)
    return bool(
        fit.gain > (SIGNIFICANCE * scene.noise) ** 2
        and cm(fit) >= effort.least_cm
        and fit.amplitude > LEFTOVER * scene.brightest[y, x]
        and (fit.amplitude > effort.least_amplitude or cm(fit) > 0.85)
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
    scene.counters[ROWS] = max(scene.counters[ROWS], row + 1)


@inner
def _shade(model: Model, scene: Scene, fit: Fit) -> None:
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
def best_fit(model: Model, scratch: Scratch, scene: Scene, start: Fit, effort: Effort) -> Fit:
    """Fit from a start, then from the depths that could be mistaken for the result."""
    fit = settle(model, scratch, scene, start, effort.steps, effort.tolerance)
    if fit.gain < (SIGNIFICANCE * scene.noise) ** 2 / 2 or cm(fit) < effort.least_cm / 2:
        return fit
    restart = cm(fit) < effort.restart_below_cm and unexplained(scene, fit) > 0.02
    for plane in model.anchors[: len(model.anchors) if restart else 0]:
        fit = better_of(model, scratch, scene, fit, plane, effort.steps, effort.tolerance)
    for plane in model.rivals[min(max(int(fit.z + 0.5), 0), len(model.rivals) - 1)]:
        if plane >= 0:
            fit = better_of(model, scratch, scene, fit, plane, effort.steps, effort.tolerance)
    return fit


@kernel
def pursue(model: Model, scratch: Scratch, scene: Scene, candidates: Doubles, effort: Effort) -> int:
    """Verify candidates in turn against what the ones before have left. Return how many were particles."""
    before = scene.counters[ROWS]
    for candidate in candidates:
        if scene.counters[ROWS] == len(scene.fits):
            break
        start = guess(
            candidate[X], candidate[Y], candidate[PLANE], level_at(scene, candidate[X], candidate[Y])
        )
        fit = best_fit(model, scratch, scene, start, effort)
        if plausible(scene, fit, effort):
            take_out(model, scratch, scene, scene.counters[ROWS], fit, fit.amplitude > 0)
            _shade(model, scene, fit)
    return int(scene.counters[ROWS] - before)


@kernel
def refit(model: Model, scratch: Scratch, scene: Scene, first: int, last: int, effort: Effort) -> int:
    """Fit again the rows whose windows changed, and drop those that no longer hold. Return how many moved."""
    moved = 0
    for row in range(first, last):
        old = get(scene, row)
        if old.amplitude == 0 or not (
            is_stale(model, scene, old, scene.fitted_at[row]) or not plausible(scene, old, effort)
        ):
            continue
        paint(model, scratch, scene, old, 1.0)
        new = best_fit(model, scratch, scene, old, effort)
        if plausible(scene, new, effort):
            change = max(
                abs(new.x - old.x),
                abs(new.y - old.y),
                abs(new.z - old.z),
                5 * abs(new.amplitude / old.amplitude - 1),
            )
            if change > 1:
                touch(model, scene, old)
            take_out(model, scratch, scene, row, new, change > 0.05)
            moved += change > 0.05
        else:
            put(scene, row, guess(old.x, old.y, old.z, old.background))
            touch(model, scene, old)
            moved += 1
    return moved
