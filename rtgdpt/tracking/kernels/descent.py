"""Gauss-Newton fits of amplitude, x, y and z, for one particle or two together."""

from rtgdpt.tracking.kernels.jit import inner
from rtgdpt.tracking.kernels.normal import PATCH, gather, multiply, project, solve
from rtgdpt.tracking.kernels.render import render
from rtgdpt.tracking.kernels.state import Fit, Model, Scene, Scratch, Window, box, guess, union

NARROWEST = 5
"""A window of fewer pixels across is all background polynomial."""

BEYOND = 0.5
"""How many planes past the ends of the stack a depth may lie."""


@inner
def _amplitudes(scratch: Scratch, pair: bool) -> tuple[float, float]:
    normal = scratch.normal
    if not pair:
        return normal[0, PATCH] / (normal[0, 0] + 1e-30), 0.0
    determinant = normal[0, 0] * normal[4, 4] * 1.0001 - normal[0, 4] ** 2 + 1e-30
    return (
        (normal[0, PATCH] * normal[4, 4] - normal[4, PATCH] * normal[0, 4]) / determinant,
        (normal[4, PATCH] * normal[0, 0] - normal[0, PATCH] * normal[0, 4]) / determinant,
    )


@inner
def _stepped(model: Model, scratch: Scratch, fit: Fit, first: int) -> Fit:
    """The Gauss-Newton step, shortened to what the linear model can be trusted for."""
    step = scratch.solved[first : first + 4, PATCH]
    planes = len(model.windows)
    z = min(max(fit.z + step[3] / fit.amplitude, -BEYOND), planes - 1 + BEYOND)
    dx, dy, dz = step[1] / fit.amplitude, step[2] / fit.amplitude, z - fit.z
    excess = max(1.0, max(abs(dx), abs(dy)) / (1 + model.splines.shape[2] / 50), abs(dz) / (1 + planes / 16))
    return Fit(
        fit.x + dx / excess, fit.y + dy / excess, fit.z + dz / excess, step[0], fit.background,
        fit.gain, fit.misfit, fit.area, fit.z_variance,
    )  # fmt: skip


@inner
def _judged(
    scratch: Scratch, fit: Fit, first: int, amplitude: float, level: float, misfit: float, area: float
) -> Fit:
    gain = amplitude * amplitude * scratch.normal[first, first]
    # The last pivot of the elimination is the information on z that amplitude, x and y leave.
    z_variance = 1 / (abs(scratch.solved[first + 3, first + 3]) * amplitude * amplitude + 1e-30)
    return Fit(fit.x, fit.y, fit.z, amplitude, level, gain, max(misfit, 0.0), area, z_variance)


@inner
def _midway(a: Fit, b: Fit) -> Fit:
    return guess((a.x + b.x) / 2, (a.y + b.y) / 2, (a.z + b.z) / 2, a.background)


@inner
def descend(
    model: Model,
    scratch: Scratch,
    scene: Scene,
    a: Fit,
    b: Fit,
    pair: bool,
    window: Window,
    steps: int,
    tolerance: float,
) -> tuple[Fit, Fit]:
    """Fit `a`, and `b` with it if `pair`, to a window of the residual. A failure has amplitude 0.

    It stops when a step would explain less than `tolerance` of the particles' energy, and takes that last
    step on trust. With one step and a negative tolerance it only measures.
    """
    best_a, best_b = guess(a.x, a.y, a.z, a.background), guess(b.x, b.y, b.z, a.background)
    area = float(window.height * window.width)
    if min(window.height, window.width) < NARROWEST or (window.width + 16) * window.height > len(
        scratch.patch
    ):
        return best_a, best_b
    if window.height + 3 > scratch.blend.shape[1] or window.width + 32 > scratch.blend.shape[2]:
        return best_a, best_b
    reference = a.background
    energy = least = gather(scratch, scene, window, reference)
    for step in range(steps):
        for first in range(0, 8 if pair else 4, 4):
            render(model, scratch, b if first else a, window, first)
            project(scratch, window, first)
            for second in range(0, first + 1, 4):
                multiply(scratch, window, second, first)
        amplitude_a, amplitude_b = _amplitudes(scratch, pair)
        misfit = energy - amplitude_a * scratch.normal[0, PATCH]
        mean = scratch.trends[PATCH, 0] - amplitude_a * scratch.trends[0, 0]
        if pair:
            misfit, mean = (
                misfit - amplitude_b * scratch.normal[4, PATCH],
                mean - amplitude_b * scratch.trends[4, 0],
            )
        if not (misfit < least and amplitude_a > 0 and (amplitude_b > 0 or not pair)):
            if step == 0:
                break
            a, b = _midway(best_a, a), _midway(best_b, b)
            continue
        least, level = misfit, reference + mean / area**0.5
        hoped = energy - solve(scratch, 8 if pair else 4)
        best_a = _judged(scratch, a, 0, amplitude_a, level, misfit, area)
        a = _stepped(model, scratch, best_a, 0)
        if pair:
            best_b = _judged(scratch, b, 4, amplitude_b, level, misfit, area)
            b = _stepped(model, scratch, best_b, 4)
        if not hoped <= misfit:
            break
        settled = abs(a.z - best_a.z) + (abs(b.z - best_b.z) if pair else 0.0) < 0.5
        if (
            settled
            and misfit - hoped < tolerance * (energy - misfit)
            and min(a.amplitude, b.amplitude if pair else 1.0) > 0
        ):
            best_a = _judged(scratch, a, 0, a.amplitude, level, hoped, area)
            if pair:
                best_b = _judged(scratch, b, 4, b.amplitude, level, hoped, area)
            break
    return best_a, best_b


@inner
def fit_in(
    model: Model, scratch: Scratch, scene: Scene, fit: Fit, window: Window, steps: int, tolerance: float
) -> Fit:
    return descend(model, scratch, scene, fit, fit, steps < 0, window, steps, tolerance)[0]


@inner
def settle(model: Model, scratch: Scratch, scene: Scene, fit: Fit, steps: int, tolerance: float) -> Fit:
    """Fit one particle in its own window, which follows it."""
    for _ in range(3):
        window = box(scene, model.windows, fit)
        fit = fit_in(model, scratch, scene, fit, window, steps, tolerance)
        moved = box(scene, model.windows, fit)
        both = union(window, moved)
        if fit.amplitude == 0 or both.height * both.width < 1.25 * min(fit.area, moved.height * moved.width):
            break
    return fit


@inner
def better_of(
    model: Model, scratch: Scratch, scene: Scene, fit: Fit, plane: int, steps: int, tolerance: float
) -> Fit:
    """Start again from another plane, and keep whichever explains more of a window that holds both."""
    start = guess(fit.x, fit.y, float(plane), fit.background)
    rival = settle(model, scratch, scene, start, steps, tolerance)
    if rival.amplitude == 0 or abs(rival.z - fit.z) + abs(rival.x - fit.x) + abs(rival.y - fit.y) < 1:
        return fit
    window = union(box(scene, model.windows, fit), box(scene, model.windows, rival))
    ours, theirs = (
        fit_in(model, scratch, scene, fit, window, 1, -1.0),
        fit_in(model, scratch, scene, rival, window, 1, -1.0),
    )
    return rival if theirs.gain > ours.gain else fit
