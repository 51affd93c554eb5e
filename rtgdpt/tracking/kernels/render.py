"""A particle's image anywhere: linear in depth, polynomial over the field, a cubic spline in x and y."""

import math

from rtgdpt.tracking.kernels.arrays import Floats
from rtgdpt.tracking.kernels.jit import inlined, inner, variable
from rtgdpt.tracking.kernels.reference import contents
from rtgdpt.tracking.kernels.simd import LANES, Vector, if_less, lane_numbers, load, magnitude, splat, store
from rtgdpt.tracking.kernels.state import Fit, Model, Scene, Scratch, Window, box, nearest_plane

Four = tuple[Vector, Vector, Vector, Vector]


@inlined
def _taps(t: float) -> Four:
    s = 1 - t
    return splat(s**3 / 6), splat(t**3 / 2 - t * t + 2 / 3), splat(s**3 / 2 - s * s + 2 / 3), splat(t**3 / 6)


@inlined
def _slope_taps(t: float) -> Four:
    """The derivative of `_taps` by the particle's position, which runs against t."""
    s = 1 - t
    return splat(s * s / 2), splat(2 * t - 1.5 * t * t), splat(1.5 * s * s - 2 * s), splat(-t * t / 2)


@inlined
def dot(a: Four, b: Four) -> Vector:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def _across(blend: Floats, part: int, y: int, x: int) -> Four:
    return (
        load(blend, (part, y, x)),
        load(blend, (part, y, x + 1)),
        load(blend, (part, y, x + 2)),
        load(blend, (part, y, x + 3)),
    )


@inlined
def _push(history: Four, value: Vector) -> Four:
    return history[1], history[2], history[3], value


@inlined
def plane_below(model: Model, fit: Fit) -> int:
    """The first of the two planes of its run from which a fit's image is mixed."""
    nearest = nearest_plane(fit, len(model.runs))
    return int(min(max(math.floor(fit.z), model.runs[nearest, 0]), model.runs[nearest, 1] - 1))


@inlined
def field_basis(model: Model, fit: Fit) -> tuple[float, ...]:
    """As `Field.basis`."""
    u = min(max((fit.x - model.field[0]) / model.field[2], -model.reach), model.reach)
    v = min(max((fit.y - model.field[1]) / model.field[3], -model.reach), model.reach)
    return 1.0, u, v, u * u, u * v, v * v


@inlined
def _blend(model: Model, scratch: Scratch, fit: Fit, window: Window, slope: bool) -> tuple[float, float]:
    """Write the spline coefficients under the window to `blend`; return the fractions of y and x."""
    splines, blend = model.splines, scratch.blend
    _, terms, rows, columns = splines.shape
    plane, basis = plane_below(model, fit), field_basis(model, fit)
    depth = splat(fit.z - plane)
    at_y, at_x = rows // 2 + window.top - fit.y, columns // 2 + window.left - fit.x
    top, left = math.floor(at_y) - 1, math.floor(at_x) - 1
    for x in range(0, window.width + 3, LANES):
        inside = 0 <= left + x <= columns - LANES
        for y in range(window.height + 3):
            near = far = splat(0)
            if inside and 0 <= top + y < rows:
                near, far = (
                    load(splines, (plane, 0, top + y, left + x)),
                    load(splines, (plane + 1, 0, top + y, left + x)),
                )
                for term in range(1, terms):
                    near = near + load(splines, (plane, term, top + y, left + x)) * basis[term]
                    far = far + load(splines, (plane + 1, term, top + y, left + x)) * basis[term]
            store(blend, (0, y, x), near + (far - near) * depth)
            if slope:
                store(blend, (1, y, x), far - near)
    return at_y - top - 1, at_x - left - 1


@inlined
def render(model: Model, scratch: Scratch, fit: Fit, window: Window, first: int) -> None:
    """Write the weighted image and its derivatives by x, y and z to four rows of `scratch.shapes`."""
    t_y, t_x = _blend(model, scratch, fit, window, variable(True))
    down, down_slope, along, along_slope = _taps(t_y), _slope_taps(t_y), _taps(t_x), _slope_taps(t_x)
    blend, shapes, at = scratch.blend, scratch.shapes, 0
    for x in range(0, window.width, LANES):
        value = by_x = by_z = down  # pushed out by the first rows
        for y in range(window.height + 3):
            row = _across(blend, 0, y, x)
            value, by_x = _push(value, dot(row, along)), _push(by_x, dot(row, along_slope))
            by_z = _push(by_z, dot(_across(blend, 1, y, x), along))
            if y >= 3:
                weight = load(scratch.weight, (at,))
                store(shapes, (first, at), dot(value, down) * weight)
                store(shapes, (first + 1, at), dot(by_x, down) * weight)
                store(shapes, (first + 2, at), dot(value, down_slope) * weight)
                store(shapes, (first + 3, at), dot(by_z, down) * weight)
                at += LANES


@inlined
def render_image(model: Model, scratch: Scratch, fit: Fit, window: Window) -> None:
    """As `render`, without the derivatives."""
    t_y, t_x = _blend(model, scratch, fit, window, variable(False))
    down, along, at = _taps(t_y), _taps(t_x), 0
    for x in range(0, window.width, LANES):
        value = down
        for y in range(window.height + 3):
            value = _push(value, dot(_across(scratch.blend, 0, y, x), along))
            if y >= 3:
                store(scratch.shapes, (0, at), dot(value, down) * load(scratch.weight, (at,)))
                at += LANES


@inner
def paint(model: Model, scratch: Scratch, scene: Scene, fit: Fit, sign: float) -> None:
    """Add `sign` times the particle's image to the residual. Saturated pixels take its background."""
    model, scratch, scene = contents(model), contents(scratch), contents(scene)
    window = box(scene, model.supports, fit)
    t_y, t_x = _blend(model, scratch, fit, window, variable(False))
    down, along = _taps(t_y), _taps(t_x)
    roughness = -sign * model.roughness[nearest_plane(fit, len(model.roughness))]
    for x in range(0, window.width, LANES):
        scale = if_less(lane_numbers(x), window.width, sign * fit.amplitude, 0)
        value = down
        for y in range(window.height + 3):
            value = _push(value, dot(_across(scratch.blend, 0, y, x), along))
            if y >= 3:
                at = (window.top + y - 3, window.left + x)
                image = dot(value, down) * scale
                painted = load(scene.residual, at) + image
                if scene.saturated:
                    painted = if_less(
                        load(scene.usable, at), if_less(0, image * sign, 0.999, -1), fit.background, painted
                    )
                store(scene.residual, at, painted)
                store(scene.taken, at, load(scene.taken, at) + magnitude(image) * roughness)
