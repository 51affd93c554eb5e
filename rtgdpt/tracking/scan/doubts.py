"""What may be wrong with a scan, in plain words, each with its cause."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from rtgdpt.tracking.scan.denoising import rim
from rtgdpt.tracking.scan.images import Images, Mask, Points, blur
from rtgdpt.tracking.subset import similarity

SATURATED = "The particles are saturated near focus, so depths there are poor. Shorten the exposure."


def runs(flags: Sequence[bool] | Mask) -> list[tuple[int, int]]:
    """The first and last index of each run of True."""
    edges = [index for index, (before, now) in enumerate(pairwise([False, *flags, False])) if before != now]
    return [(start, stop - 1) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def span(low: float, high: float) -> str:
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"


def about_planes(usable: Mask, z_um: Points, order: Sequence[int], commons: Images) -> Iterator[str]:
    """Planes are named as they stand in the scan, from 0."""
    if empty := runs(~usable):
        names = [
            f"{span(*sorted((order[first], order[last])))} ({span(z_um[first], z_um[last])} µm)"
            for first, last in empty
        ]
        listed = ", ".join(names[:8]) + " and more" * (len(names) > 8)
        if (~usable).sum() == 1:
            yield f"Plane {listed} shows no particle and is left out."
        else:
            yield f"Planes {listed} show no particle and are left out. More light would reach those depths."
    if usable.sum() < 12:
        yield f"The particles show in too few planes ({usable.sum()}) for accurate depths. Take 20 or more."
    elif np.median(np.diag(similarity(blur(commons[usable], 1.0)), 1)) < 0.8:
        yield "Neighbouring planes look very different, so depths between are poor. Use a smaller z step."


def about_size(commons: Images, known: Mask, noise: Points, half: int, reach: int) -> Iterator[str]:
    """From the common image of each usable plane. `known` is what the frame shows of it."""
    if half < 0.8 * reach:
        yield (
            f"Templates of {2 * half + 1} px cut off part of the particle's image, which reaches over "
            f"{2 * reach + 1} px. What is cut off can pass for more particles. Leave out --size."
        )
        return
    smooth = blur(commons, 1.0)
    outer = smooth[:, rim(known)]
    strong = outer.std(axis=1) > np.maximum(0.05 * np.abs(smooth).max(axis=(1, 2)), noise)
    if strong.sum() < 2:
        return
    # The particle's own light changes with the focus, and the background's does not.
    changing = outer - np.median(outer, axis=0)
    if np.linalg.norm(changing) < 0.3 * np.linalg.norm(outer):
        yield "The light is uneven around the particles. Scan a larger area, or even out the light."
    elif not known.all():
        yield (
            "The edge of the frame cuts off part of the particle's image. In larger frames that part can "
            "pass for more particles. Scan a larger area, with the particle in its middle."
        )
