"""The time of one update of the linker."""

import time

import numpy as np

from rtgdpt.tracking.linking import Linker
from rtgdpt.tracking.particles import PARTICLE

FPS = 25


def _update_ms(count: int, side_um: float) -> float:
    """The median, in a flow in which particles leave and others enter."""
    random = np.random.default_rng(0)
    particles = np.zeros(count, PARTICLE)
    particles["x_um"], particles["y_um"], particles["z_um"] = random.uniform(
        0, [side_um, side_um, 100], (count, 3)
    ).T
    step_um = 3.5 * (1 - (particles["z_um"] / 50 - 1) ** 2)
    linker, seconds = Linker(0.65, 100), []
    for frame in range(300):
        particles["x_um"] = (particles["x_um"] + step_um) % side_um
        start = time.perf_counter()
        linker.update(particles, frame / FPS)
        seconds.append(time.perf_counter() - start)
    return 1e3 * float(np.median(seconds))


def main() -> None:
    print("| Linking | Measured | Target |\n|---|---|---|")
    print(f"| One update, 40 particles in 512² | {_update_ms(40, 333):.3f} ms | ≤ 0.2 ms |")
    print(f"| One update, 1200 particles in 1024² | {_update_ms(1200, 666):.2f} ms | |")


if __name__ == "__main__":
    main()
