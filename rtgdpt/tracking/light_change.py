"""How the smooth light of a frame differs from that of a background: flicker, drift, a moving shadow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

PERIOD_DOWN, PERIOD_ACROSS = 1.3, 2.0
"""The finest that is followed, in particle images. A rolling shutter turns flicker into narrow bands."""
MOST_TERMS = 16
SAMPLES_PER_SIDE = 64
ROUNDS = 5
EVEN_SHARE = 0.4
"""The change is a constant if this share of the image agrees with one."""

_QUARTILE = 0.3186  # in σ: a quarter of all normal numbers are smaller


class Change(NamedTuple):
    tiles: Floats | np.float32
    terms: Floats | None  # None for a constant
    noise: float  # of the tiles about it


class _Axis:
    """Cosines, and polynomials that free their ends."""

    def __init__(self, tiles: int, tile_px: int, period_px: float) -> None:
        t = (np.arange(tiles * tile_px) + 0.5) / (tiles * tile_px)
        count = min(int(2 * tiles * tile_px / period_px) + 1, MOST_TERMS - 2)
        cosines = np.cos(np.pi * t[:, None] * np.arange(count))
        self.step = max(tiles // SAMPLES_PER_SIDE, 1)
        basis = np.hstack([cosines, np.polynomial.legendre.legvander(2 * t - 1, 2)[:, 1:]])
        basis = basis[:, : max(tiles // 2, 1)]
        on_tiles = basis.reshape(tiles, tile_px, -1).mean(axis=1)
        orthonormal = np.linalg.inv(np.linalg.qr(on_tiles[:: self.step])[1])
        self.pixels, self.tiles = ((each @ orthonormal).astype(np.float32) for each in (basis, on_tiles))
        self.samples = np.ascontiguousarray(self.tiles[:: self.step])
        self.pairs = (self.samples[:, :, None] * self.samples[:, None]).reshape(len(self.samples), -1)


class LightChange:
    """Fits differences of tiles' levels, in which particles are outliers."""

    def __init__(self, tiles: tuple[int, int], tile_px: int, particle_px: int) -> None:
        self._down = _Axis(tiles[0], tile_px, PERIOD_DOWN * particle_px)
        self._across = _Axis(tiles[1], tile_px, PERIOD_ACROSS * particle_px)

    def fit(self, difference: Floats, least_noise: float) -> Change:
        down, across = self._down, self._across
        samples = np.ascontiguousarray(difference[:: down.step, :: across.step])
        steps = np.diff(samples, axis=int(samples.shape[1] > 1)) if samples.size > 1 else samples * 0
        ordered = np.sort(samples, axis=None)
        count = max(int(EVEN_SHARE * len(ordered)), 1)
        widths = ordered[count - 1 :] - ordered[: len(ordered) - count + 1]
        tightest = int(widths.argmin())
        level, noise = ordered[tightest + count // 2], max(_scatter(steps) / 2**0.5, least_noise)
        if widths[tightest] <= 2 * noise:
            return Change(level, None, noise)

        terms = down.samples.T @ samples @ across.samples
        for done in range(ROUNDS + 1):
            rest = samples - down.samples @ terms @ across.samples.T
            noise = max(_scatter(rest), least_noise)
            if done < ROUNDS:
                terms += self._step(rest, 1 / np.square(1 + np.square(rest / (2 * noise))))
        return Change(down.tiles @ terms @ across.tiles.T, terms, noise)

    def pixels(self, terms: Floats) -> Floats:
        light: Floats = self._down.pixels @ terms @ self._across.pixels.T
        return light

    def _step(self, rest: Floats, weights: Floats) -> Floats:
        """Weighted least squares, a little damped where particles hide the light."""
        down, across = self._down, self._across
        shape = down.samples.shape[1], across.samples.shape[1]
        normal = (down.pairs.T @ weights @ across.pairs).reshape(shape[0], shape[0], shape[1], shape[1])
        normal = normal.transpose(0, 2, 1, 3).reshape(shape[0] * shape[1], -1)
        normal[np.diag_indices(len(normal))] += 1e-3
        pull = down.samples.T @ (weights * rest) @ across.samples
        return np.asarray(np.linalg.solve(normal, pull.ravel()), np.float32).reshape(shape)


def _scatter(values: Floats) -> float:
    """Their σ about zero, from the smallest quarter, so that most of them may be outliers."""
    sizes = np.abs(values).ravel()
    sizes.partition(len(sizes) // 4)
    return float(sizes[len(sizes) // 4]) / _QUARTILE
