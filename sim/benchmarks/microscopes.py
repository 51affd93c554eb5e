"""Scans and frames from optics unlike the simulator's, computed from their pupils by scalar wave optics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

Doubles = NDArray[np.float64]
Waves = NDArray[np.complex128]

SIDE = 128
_FY, _FX = np.meshgrid(fft.fftfreq(SIDE), fft.fftfreq(SIDE), indexing="ij")


def _clear(rho: Doubles, phi: Doubles) -> Doubles:
    return 1.2 * rho**2 * np.cos(2 * phi)


def _double_helix(rho: Doubles, phi: Doubles) -> Doubles:
    """The phase of a sum of Gauss-Laguerre modes, and a little coma, which makes the two lobes unequal."""
    r = 3.6 * rho
    modes = sum(
        np.sqrt(special.factorial(p) / special.factorial(p + m))
        * r**m
        * special.eval_genlaguerre(p, m, r**2)
        * np.exp(1j * m * phi)
        for p, m in enumerate((1, 3, 5, 7, 9))
    )
    return np.asarray(np.angle(modes) + 0.4 * (3 * rho**3 - 2 * rho) * np.cos(phi))


def _tetrapod(rho: Doubles, phi: Doubles) -> Doubles:
    return np.asarray((22 * rho**2 - 19 * rho**4) * np.cos(2 * phi) + 0.8 * rho**3 * np.sin(3 * phi))


def _corkscrew(rho: Doubles, phi: Doubles) -> Doubles:
    """One more turn of phase in each zone gives a single lobe that circles the particle."""
    return np.asarray(np.ceil(6 * rho**2) * phi)


@dataclass(frozen=True)
class Microscope:
    """Depth runs from 0 to 1, over which the pupil's rim gains the phases in `defocus`."""

    phase: Callable[[Doubles, Doubles], Doubles]
    defocus: tuple[float, float]
    aperture: float = 0.2  # the pupil's radius, in cycles a pixel
    photons: float = 60_000
    background: float = 100
    bead_px: float = 0  # the radius of a refracting bead in bright field; 0 for a point of light
    scan_px: int = 96
    frame_px: int = 256
    beads: int = 1
    planes: int = 31
    xy_tolerance_px: float = 3

    def image(self, dx: float, dy: float, depth: float) -> Doubles:
        """In counts above the background, with the particle at (dx, dy) from pixel (SIDE / 2, SIDE / 2)."""
        rho, phi = np.hypot(_FX, _FY) / self.aperture, np.arctan2(_FY, _FX)
        defocus = np.interp(depth, (0, 1), self.defocus)
        ramp = -2 * np.pi * (_FX * (dx + SIDE / 2) + _FY * (dy + SIDE / 2))
        pupil: Waves = (rho <= 1) * np.exp(1j * (self.phase(rho, phi) + defocus * rho**2 + ramp))
        if not self.bead_px:
            light = np.abs(fft.ifft2(pupil)) ** 2
            return np.asarray(self.photons * light / light.sum())
        thickness = np.sqrt(np.maximum(1 - (_FX**2 + _FY**2) * (SIDE / self.bead_px) ** 2, 0))
        scattered = fft.fft2(np.exp((2.5j - 0.3) * thickness) - 1) * np.exp(-2 * rho**2)
        return np.asarray(self.background * (np.abs(1 + fft.ifft2(scattered * pupil)) ** 2 - 1))

    def expose(self, places: Doubles, side: int, random: np.random.Generator) -> NDArray[np.uint16]:
        """From rows of x, y, depth and brightness."""
        canvas = np.zeros((side + SIDE, side + SIDE))
        window = np.clip((SIDE / 2 - np.hypot(*(np.mgrid[:SIDE, :SIDE] - SIDE / 2))) / 12, 0, 1)
        for x, y, depth, brightness in places:
            image = brightness * window * self.image(x % 1, y % 1, depth)
            canvas[int(y) : int(y) + SIDE, int(x) : int(x) + SIDE] += image
        light = self.background + canvas[SIDE // 2 : -SIDE // 2, SIDE // 2 : -SIDE // 2]
        if self.bead_px:  # a mottled background, the same in every image of this size
            mottle = ndimage.gaussian_filter(np.random.default_rng(side).normal(size=light.shape), 10)
            light *= 1 + 0.015 * mottle / mottle.std()
        return random.poisson(np.maximum(light, 0)).astype(np.uint16)

    def scan(self, seed: int = 0) -> tuple[NDArray[np.uint16], Doubles]:
        """The planes, and the beads' x and y."""
        random = np.random.default_rng(seed)
        xy = self.scan_px / 2 - random.uniform(0, 1, (1, 2))
        if self.beads > 1:
            xy = _scattered(self.beads, self.scan_px, 4, 12, random)
        brightness = random.lognormal(0, 0.15, len(xy)) if not self.bead_px else np.ones(len(xy))
        planes = [
            self.expose(np.column_stack([xy, np.full(len(xy), depth), brightness]), self.scan_px, random)
            for depth in np.linspace(0, 1, self.planes)
        ]
        return np.array(planes), xy

    def frames(self, count: int, seed: int = 1) -> tuple[NDArray[np.uint16], Doubles]:
        """Other particles at random depths, and rows of frame, x, y and z in planes."""
        random = np.random.default_rng(seed)
        frames, rows = [], []
        for frame in range(count):
            xy = _scattered(
                max(1, self.frame_px // 60), self.frame_px, 0.4 * min(self.frame_px, 50), 40, random
            )
            depth = random.uniform(0.03, 0.97, len(xy))
            frames.append(self.expose(np.column_stack([xy, depth, np.ones(len(xy))]), self.frame_px, random))
            rows.append(np.column_stack([np.full(len(xy), frame), xy, depth * (self.planes - 1)]))
        return np.array(frames), np.concatenate(rows)


def _scattered(count: int, side: int, inset: float, apart: float, random: np.random.Generator) -> Doubles:
    points: list[Doubles] = []
    while len(points) < count:
        point = random.uniform(inset, side - 1 - inset, 2)
        if all(np.hypot(*(point - other)) >= apart for other in points):
            points.append(point)
    return np.array(points)


def _flat(rho: Doubles, phi: Doubles) -> Doubles:
    return 0.5 * rho**3 * np.cos(phi)


MICROSCOPES = {
    "tweezers": Microscope(_flat, (-8, -45), 0.22, background=3000, bead_px=7, scan_px=100, frame_px=320),
    "tweezers, 8 beads": Microscope(
        _flat, (-8, -45), 0.22, background=3000, bead_px=7, scan_px=400, frame_px=400, beads=8
    ),
    "double helix": Microscope(_double_helix, (-5, 5), 0.16),
    "double helix, 12 beads": Microscope(_double_helix, (-5, 5), 0.16, scan_px=256, beads=12),
    "tetrapod": Microscope(_tetrapod, (-16, 16), photons=150_000),
    "tetrapod, 8 beads": Microscope(_tetrapod, (-16, 16), photons=150_000, scan_px=256, beads=8),
    # Nothing in its images marks the axis, so the origin is the calibration's own choice.
    "corkscrew": Microscope(_corkscrew, (-12, 12), xy_tolerance_px=6),
    "faint bead": Microscope(_clear, (-4, 4), 0.12, photons=4000),
    "faint crowd": Microscope(_clear, (-4, 4), 0.12, photons=3000, scan_px=256, beads=40),
    "15 px crop": Microscope(_clear, (-3.5, 3.5), 0.24, photons=20_000, scan_px=15, frame_px=15),
}
