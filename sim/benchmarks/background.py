"""The still background: how well it removes dirt, and what it costs."""

import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from rtgdpt.batch.background import SAMPLE_FRAMES, open_backgrounds
from rtgdpt.batch.clock import Clock
from rtgdpt.batch.job import Job, Located
from rtgdpt.batch.run import locate_all
from rtgdpt.cameras.simulated_settings import SimulatedSettings
from rtgdpt.control.metrics import Meter
from rtgdpt.io.scan import open_scan
from rtgdpt.io.stack import open_stack
from rtgdpt.io.tables import read_table
from rtgdpt.service.config import TrackingSettings
from rtgdpt.service.frames.ring import Ring, RingFrame, RingWriter
from rtgdpt.service.frames.worker import Tracker
from rtgdpt.service.processes.records import UseBackground
from rtgdpt.service.recording.script import Script
from rtgdpt.tracking.calibrate import survey
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.particles import PARTICLE
from rtgdpt.tracking.scoring import Score, score
from rtgdpt.tracking.settings import LocatorSettings, Mode
from sim.benchmarks.accuracy import as_table
from sim.benchmarks.conditions import MODES, SEEDS, generator, write
from sim.benchmarks.reference import POSITIONS, SETS, require
from sim.studies.focusing import TRIGGER

FPS = 25


def dirt_scores(folder: Path, optics: str, seed: int) -> dict[Mode, Score]:
    """Of `process --background learn` on the set `dirt`, which it writes into the folder."""
    write(folder, "dirt", optics, seed)
    depth_um = generator()["Optics"](optics).depth_um
    with open_scan(folder / "scan.tif", 2) as scan:
        calibration = survey(scan, scan.stage_um, pixel_size_um=0.65).calibration()
    scores = {}
    with open_stack(folder / "frames.tif") as stack:
        for mode in MODES:
            job = Job(calibration, stack.shape, LocatorSettings(mode=mode))
            backgrounds = open_backgrounds("learn", stack, calibration, Clock())
            found = [each.particles for each in locate_all(job, stack, backgrounds=backgrounds)]
            scores[mode] = score(as_table(found), read_table(folder / "truth.csv", POSITIONS), depth_um)
    return scores


def focusing_frames(dirt_seed: int | None) -> NDArray[np.uint16]:
    """The set `focusing` with noise, and with the dirt of that seed."""
    rng, tool = np.random.default_rng(dirt_seed or 0), generator()
    frames, edge = SETS["focusing"].frames().astype(np.float32), 2 * tool["MARGIN"]
    if dirt_seed is not None:
        frames += tool["dirt"](tool["Optics"]("astigmatic"), rng)[edge:-edge, edge:-edge].astype(np.float32)
    frames += 5 * rng.standard_normal(frames.shape, np.float32)
    return frames.round().clip(0).astype(np.uint16)


def true_fractions() -> NDArray[np.float64]:
    truth = SETS["focusing"].truth()
    rows = np.zeros(len(truth["frame"]), PARTICLE)
    rows["x_um"], rows["z_um"] = 0.65 * truth["x_px"], truth["z_um"]
    return np.array([Meter(TRIGGER).measure(rows[truth["frame"] == each], None) for each in range(160)])


@contextmanager
def _worker(calibration: Calibration, shape: tuple[int, int], mode: Mode, learn: bool) -> Iterator[Tracker]:
    with Ring(shape, np.uint16, 2) as ring, RingWriter(ring.name) as shelf:
        script = Script(SimulatedSettings(kind="simulated"))
        tracker = Tracker(calibration, shelf, TrackingSettings(mode=mode), None, script)
        tracker.still.obey(UseBackground("learn" if learn else "off", 0))
        yield tracker


def _turn(tracker: Tracker, image: NDArray[Any], index: int) -> tuple[float | None, list[float]]:
    """The fraction, and the CPU seconds of the measurement and of each step after it."""
    frame, marks = RingFrame(index, index, 0, round(index / FPS * 1e9), image), [time.thread_time()]
    result = tracker.measure(frame)
    marks.append(time.thread_time())
    tracker.reflect(frame, result)
    marks.append(time.thread_time())
    while True:
        more = tracker.still.step()
        marks.append(time.thread_time())
        if not more:
            break
    particles = np.frombuffer(result.particles + result.beyond, PARTICLE)
    value = None if result.background == "learning" else Meter(TRIGGER).measure(particles, None)
    return value, np.diff(marks).tolist()


def _accuracy() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scores = [
            dirt_scores(Path(folder), optics, seed) for optics in ("astigmatic", "round") for seed in SEEDS
        ]
    print("\n| `dirt` | Valid | False | σz, µm |\n|---|---|---|---|")
    for mode in MODES:
        valid, false, sigma = np.mean(
            [(s[mode].valid, s[mode].false, s[mode].sigma_z_um) for s in scores], axis=0
        )
        print(f"| `{mode}` | {valid:.1%} | {false:.1%} | {sigma:.2f} |")


def _trigger(calibration: Calibration) -> None:
    true = true_fractions()
    print("\n| `focusing` with dirt | RMS error from frame 50 | Fires in frame | True fraction then |")
    print("|---|---|---|---|")
    for seed in SEEDS:
        frames = focusing_frames(seed)
        with _worker(calibration, frames.shape[1:], "fast", True) as tracker:
            values = np.array([_turn(tracker, image, index)[0] for index, image in enumerate(frames)], float)
        rms, fires = np.sqrt(np.mean(np.square(values - true)[50:])), int(np.argmax(values >= 0.9 - 1e-9))
        print(f"| Seed {seed} | {rms:.3f} | {fires} | {true[fires]:.2f} |")


def _cost(calibration: Calibration) -> None:
    """On clean frames, where a background saves the locator nothing. The two take turns, frame by frame."""
    frames = focusing_frames(None)
    print("\n| CPU time | Off, ms a frame | On | Ratio | Ratio until the result | Longest step, ms |")
    print("|---|---|---|---|---|---|")
    for mode in MODES:
        shape = frames.shape[1:]
        with _worker(calibration, shape, mode, False) as off, _worker(calibration, shape, mode, True) as on:
            turns = []
            for index in range(5 * len(frames)):
                order = (on, off) if index % 2 else (off, on)  # The second finds the frame in the cache.
                times = {each: _turn(each, frames[index % len(frames)], index)[1] for each in order}
                turns += [(times[off], times[on])] if index >= 2 * FPS else []
        whole = [1e3 * np.mean([sum(turn[side]) for turn in turns]) for side in range(2)]
        first = [np.mean([turn[side][0] for turn in turns]) for side in range(2)]
        step = 1e3 * np.percentile([max(turn[1][1:]) for turn in turns], 99)
        print(
            f"| `{mode}` | {whole[0]:.2f} | {whole[1]:.2f} | {whole[1] / whole[0]:.2f} | "
            f"{first[1] / first[0]:.2f} | {step:.2f} |"
        )


def _offline_cost(calibration: Calibration) -> None:
    """Reading and locating 640 clean frames, with the first learning included. The two take turns."""
    print("\n| CPU time of `process` | Off, ms a frame | On | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "frames.tif"), np.tile(focusing_frames(None), (4, 1, 1)))
        with open_stack(Path(folder, "frames.tif")) as stack:
            job = Job(calibration, stack.shape, LocatorSettings()).planned()

            def run(setting: str) -> Iterator[Located]:
                backgrounds = open_backgrounds(setting, stack, calibration, Clock())
                yield from locate_all(job, stack, backgrounds=backgrounds)

            runs, seconds = {each: run(each) for each in ("off", "learn")}, {"off": 0.0, "learn": 0.0}
            for _ in range(0, len(stack), 2 * SAMPLE_FRAMES):
                for setting, results in runs.items():
                    began = time.thread_time()
                    deque(islice(results, 2 * SAMPLE_FRAMES), maxlen=0)
                    seconds[setting] += (time.thread_time() - began) / len(stack)
    off, on = (1e3 * each for each in seconds.values())
    print(f"| `fast` | {off:.2f} | {on:.2f} | {on / off:.2f} |")


def main() -> None:
    require()
    _accuracy()
    _trigger(SETS["focusing"].calibration())
    _cost(SETS["focusing"].calibration())
    _offline_cost(SETS["focusing"].calibration())


if __name__ == "__main__":
    main()
