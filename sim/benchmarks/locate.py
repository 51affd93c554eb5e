"""The time of `Locator.locate`, interleaved with OpenCV's five correlation maps."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from skimage.feature import match_template

from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.kernels.arrays import aligned
from rtgdpt.tracking.linking import Linker
from rtgdpt.tracking.locator import Locator
from rtgdpt.tracking.plans import plan
from rtgdpt.tracking.settings import Mode
from sim.benchmarks.reference import SETS, require

Frame = NDArray[Any]
Work = Callable[[Frame], object]

SECONDS = 6.0
BASELINE_PX = {"astigmatic": 65, "density": 53, "microscope": 37}
CASES: tuple[tuple[Mode, str], ...] = (
    ("fast", "astigmatic/dark"),
    ("fast", "astigmatic/disturbed"),
    ("fast", "density/n100"),
    ("fast", "microscope"),
    ("refine", "astigmatic/dark"),
    ("fit", "astigmatic/dark"),
    ("fit", "density/n1200"),
)


def interleaved(*jobs: tuple[Work, Sequence[Frame]]) -> list[NDArray[np.float64]]:
    """Milliseconds per frame of each job. They take turns, one pass through their frames at a time."""
    times: list[list[float]] = [[] for _ in jobs]
    end = time.perf_counter() + SECONDS
    while time.perf_counter() < end or len(times[0]) < 10:
        for (work, frames), taken in zip(jobs, times, strict=True):
            for frame in frames:
                start = time.perf_counter()
                work(frame)
                taken.append(1e3 * (time.perf_counter() - start))
    return [np.array(taken) for taken in times]


def _five_templates(calibration: Calibration, side: int) -> list[Frame]:
    templates = calibration.templates[np.linspace(0, len(calibration.z_um) - 1, 5).round().astype(int)]
    padded = np.pad(templates, ((0, 0), (side, side), (side, side)))
    start = padded.shape[1] // 2 - side // 2
    return list(np.ascontiguousarray(padded[:, start : start + side, start : start + side]))


def _opencv(templates: list[Frame], frame: Frame) -> object:
    return [cv2.matchTemplate(frame, template, cv2.TM_CCOEFF_NORMED) for template in templates]


def _scikit_image(templates: list[Frame], frame: Frame) -> object:
    return [match_template(frame, template) for template in templates]


def _transforms(shape: tuple[int, ...]) -> Work:
    """One forward and three inverse complex transforms, which carry five maps, at full resolution."""
    source, target = (aligned(*shape, dtype=np.complex64) for _ in range(2))
    forward, inverse = plan(source, target, inverse=False), plan(source, target, inverse=True)
    source[:] = target[:] = 0
    return lambda _: [each.execute() for each in (forward, inverse, inverse, inverse)]


def _spread(times: NDArray[np.float64]) -> str:
    return f"{np.median(times):.2f} | {np.percentile(times, 99):.2f}"


def against_opencv() -> None:
    print(
        "| Mode | Set | Median, ms | p99, ms | OpenCV median, ms | OpenCV p99, ms | Speed-up |\n"
        + "|---" * 7
        + "|"
    )
    for mode, name in CASES:
        calibration, frames = SETS[name].calibration(), SETS[name].frames()
        baseline = partial(_opencv, _five_templates(calibration, BASELINE_PX[name.split("/")[0]]))
        ours, theirs = interleaved(
            (Locator(calibration, frames.shape[1:], mode).locate, list(frames)),
            (baseline, list(frames[:2].astype(np.float32))),
        )
        ratio = np.median(theirs) / np.median(ours)
        print(f"| `{mode}` | `{name}` | {_spread(ours)} | {_spread(theirs)} | {ratio:.3g}× |")


def against_others() -> None:
    images = SETS["astigmatic/dark"]
    frames = images.frames()
    floats = list(frames[:1].astype(np.float32))
    ours, *others = interleaved(
        (Locator(images.calibration(), frames.shape[1:]).locate, list(frames)),
        (partial(_scikit_image, _five_templates(images.calibration(), 65)), floats),
        (_transforms(frames.shape[1:]), floats),
    )
    print("| On `astigmatic/dark` | Median, ms | p99, ms | Over `fast` |\n" + "|---" * 4 + "|")
    labels = ("scikit-image `match_template`, five templates", "Bare FFTW transforms for five maps of 512²")
    for label, times in zip(labels, others, strict=True):
        print(f"| {label} | {_spread(times)} | {np.median(times) / np.median(ours):.3g}× |")


def _mosaic(frames: Frame) -> Frame:
    """Sixteen frames side by side: 2048² at the density of one."""
    return np.block([[frames[(4 * row + column) % len(frames)] for column in range(4)] for row in range(4)])


def scaling() -> None:
    images = SETS["astigmatic/dark"]
    calibration, frames = images.calibration(), images.frames()
    large = _mosaic(frames)
    print("| Size and threads | Median, ms | p99, ms | Result |\n" + "|---" * 4 + "|")
    small, big = interleaved(
        (Locator(calibration, frames.shape[1:]).locate, list(frames)),
        (Locator(calibration, large.shape).locate, [large] * 2),
    )
    # The large frame holds every small one twice, so it is their mean that it should be compared with.
    growth = np.median(big) / 16 / np.median(small.reshape(-1, len(frames)), axis=0).mean()
    print(f"| `fast`, 2048² | {_spread(big)} | {growth:.2f}× the time per pixel of 512² |")
    crowded = SETS["density/n1200"]
    cases: tuple[tuple[Mode, str, Calibration, list[Frame]], ...] = (
        ("fast", "512²", calibration, list(frames)),
        ("fast", "2048²", calibration, [large] * 2),
        ("fit", "`density/n1200`", crowded.calibration(), list(crowded.frames())),
    )
    for mode, label, model, shown in cases:
        one, two = interleaved(
            *((Locator(model, shown[0].shape, mode, threads=n).locate, shown) for n in (1, 2))
        )
        gain = np.median(one) / np.median(two)
        print(f"| `{mode}`, {label}, two threads | {_spread(two)} | {gain:.2f}× as fast as one |")


def warm_start() -> None:
    images = SETS["focusing"]
    calibration, frames = images.calibration(), images.frames()
    locator, linker = (
        Locator(calibration, frames.shape[1:], "fit"),
        Linker(images.pixel_size_um, images.depth_um),
    )
    times, counts = np.zeros((2, len(frames))), np.zeros((2, len(frames)))
    for number, frame in enumerate(frames):
        for row, start in enumerate((None, linker.predict(number / 25))):
            began = time.perf_counter()
            found = locator.locate(frame, start)
            times[row, number], counts[row, number] = 1e3 * (time.perf_counter() - began), len(found)
        linker.update(found, number / 25)
    print("| `fit` on `focusing` | Median, ms | p99, ms | Particles a frame |\n" + "|---" * 4 + "|")
    for label, taken, count in zip(
        ("Each frame alone", "From the tracks' predictions"), times, counts, strict=True
    ):
        print(f"| {label} | {_spread(taken)} | {count.mean():.1f} |")


def main() -> None:
    require()
    cv2.setNumThreads(1)
    # After freeing a block this large, glibc reuses memory instead of mapping it anew for every call. That
    # makes OpenCV about twice as fast, and it should be met at its best.
    np.ones(30_000_000, np.uint8)
    for table in (against_opencv, against_others, scaling, warm_start):
        table()
        print()


if __name__ == "__main__":
    main()
