"""Cutting the particles out of a scan: background and neighbours removed, centred."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.calibration import MAX_SIZE_PX
from rtgdpt.tracking.lighting import Lighting
from rtgdpt.tracking.scan.centring import common_centre, path
from rtgdpt.tracking.scan.extent import reach_px, with_signal
from rtgdpt.tracking.scan.images import Images, Mask, Points, recentre
from rtgdpt.tracking.scan.joint import OWN_SHIFT_PX, Crowd, Layout, PlaneFit, fit_plane
from rtgdpt.tracking.scan.planes import Planes

GROWTH = 1.6


@dataclass(frozen=True)
class Isolated:
    images: Images  # (beads, planes, height, width)
    xy_px: Points  # (beads, planes, 2): the centre of each image in the frame
    known: Mask  # (beads, height, width): what lies in the frame
    noise: Points  # of a pixel in each plane
    core_px: int

    @property
    def seen(self) -> Mask:
        """What the frame shows of any of the images."""
        return np.asarray(self.known.any(axis=0))

    def only(self, beads: NDArray[np.intp], planes: NDArray[np.intp]) -> "Isolated":
        kept = np.ix_(beads, planes)
        images = self.images if (len(beads), len(planes)) == self.images.shape[:2] else self.images[kept]
        return Isolated(images, self.xy_px[kept], self.known[beads], self.noise[planes], self.core_px)


Expected = Callable[[int, NDArray[np.intp]], Images]
"""For a plane, the images of some particles of the crowd."""


@dataclass(frozen=True)
class Sweep:
    """The outcome of fitting all planes."""

    isolated: Isolated  # the voters
    commons: Images
    crowd: Crowd  # with better positions and brightnesses
    wander_px: Points  # (planes, the whole crowd, 2): where each image's centre is, from those positions


def _fit_outwards(
    planes: Planes,
    layout: Layout,
    chosen: Sequence[int],
    start: int,
    known: tuple[Expected, Points] | None = None,
) -> Iterator[tuple[int, PlaneFit]]:
    """Each plane starts from the positions in its neighbour nearer `start`, unless images and wander are
    `known` from before."""
    shape, sign = layout.crowd.shape, np.float32(layout.crowd.polarity)
    # In less room, the light cannot be told from the particle.
    lighting = Lighting(shape, 2 * layout.half + 1) if max(shape) > 5 * layout.half else None
    latest = [0 * layout.xy_px] * 2
    for plane in sorted(chosen, key=lambda plane: abs(plane - start)):
        frame, noise = planes[plane], float(planes.noise[plane])
        if lighting:
            frame = sign * lighting.flattened(sign * frame, noise)
        if known:
            fit = fit_plane(
                frame, noise, layout, known[1][plane, layout.members], known[0](plane, layout.members)
            )
        else:
            fit = fit_plane(frame, noise, layout, latest[plane > start])
        latest = [
            fit.wander_px if plane == start or (plane > start) == side else it
            for side, it in enumerate(latest)
        ]
        yield plane, fit


def sized(planes: Planes, crowd: Crowd, voters: Mask, sample: list[int]) -> tuple[Crowd, int]:
    """From a few planes, the first of them the clearest: the crowd with its positions at the images' centres,
    and how far the images reach. The crops grow until they hold that."""
    far = np.maximum(crowd.xy_px, np.array(crowd.shape[::-1]) - 1 - crowd.xy_px)[voters]
    most = min(int(np.ceil(far.max())), MAX_SIZE_PX // 2)
    chosen, half = (
        sorted({0, sample[0], *sample[1:3], *sample[-2:], len(planes) - 1}),
        min(max(2 * crowd.core_px + 4, 32), most),
    )
    for attempt in range(12):
        layout = crowd.layout(voters, half)
        fits = [fit for _, fit in sorted(_fit_outwards(planes, layout, chosen, sample[0]), key=itemgetter(0))]
        commons, noise = np.array([fit.common for fit in fits]), planes.noise[chosen]
        shown = with_signal(commons, noise / layout.gain)
        shown[chosen.index(sample[0])] = True
        commons, noise = commons[shown], noise[shown]
        centre = common_centre(commons, min(crowd.core_px + 2, half // 2))
        crowd = _averaged(layout, list(compress(fits, shown)))
        polarity = 1 if (commons * np.abs(commons)).sum() >= 0 else -1
        crowd = replace(crowd, xy_px=crowd.xy_px + centre, polarity=polarity)
        reach = reach_px(recentre(commons, centre), noise)
        # A ring further out may leave no trace in the crop.
        if half - reach < min(half / 3, 12) and half < most:
            half = min(round(GROWTH * half), most)
        elif attempt or np.abs(centre).max() < 2:
            break
    return crowd, min(reach, most)


def _averaged(layout: Layout, fits: list[PlaneFit]) -> Crowd:
    """The fitted particles' own strays, where they agree through the planes, belong to their positions."""
    crowd, fitted = layout.crowd, layout.members[: layout.fitted]
    weights = np.clip([fit.precision for fit in fits], 1e-9, OWN_SHIFT_PX**-2)
    strays = np.array([fit.wander_px[: layout.fitted] for fit in fits])
    xy_px, brightness = crowd.xy_px.copy(), crowd.brightness.copy()
    xy_px[fitted] += (strays * weights[..., None]).sum(axis=0) / weights.sum(axis=0)[:, None]
    brightness[fitted] = np.average([fit.brightness for fit in fits], axis=0, weights=weights)
    return replace(crowd, xy_px=xy_px, brightness=brightness)


def sweep(
    planes: Planes,
    layout: Layout,
    start: int,
    progress: Callable[[float], None],
    known: tuple[Expected, Points] | None = None,
) -> Sweep:
    size, voters = 2 * layout.half + 1, int(layout.votes.sum())
    images = np.empty((voters, len(planes), size, size), np.float32)
    found = {}
    for plane, fit in _fit_outwards(planes, layout, range(len(planes)), start, known):
        images[:, plane], found[plane] = fit.crops, replace(fit, crops=images[:, plane])
        progress(len(found) / len(planes))
    fits = [found[plane] for plane in range(len(planes))]
    commons = np.array([fit.common for fit in fits])
    xy_px = (
        np.repeat(layout.crowd.xy_px[None], len(planes), axis=0)
        + path(commons, 3 + layout.half // 5)[:, None]
    )
    xy_px[:, layout.members] += np.array([fit.wander_px for fit in fits])
    own = xy_px[:, layout.members[:voters]]
    for plane, centres in enumerate(own):
        images[:, plane] = recentre(images[:, plane], centres - layout.origins[:voters])
    crowd = _averaged(layout, fits)
    shifts = own.mean(axis=0) - layout.origins[:voters]
    seen = recentre(layout.known[:voters].astype(np.float32), shifts) > 0.9
    seen[layout.known[:voters].all(axis=(1, 2))] = True
    isolated = Isolated(images, own.swapaxes(0, 1), seen, planes.noise, crowd.core_px)
    return Sweep(isolated, commons, crowd, xy_px - crowd.xy_px)
