"""What the service adds to `Locator.locate`: latency, throughput, start-up time and memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tifffile
import tomli_w
from numpy.typing import NDArray

from rtgdpt import Calibration, Locator, Subscriber
from rtgdpt.messaging.schema import Message
from rtgdpt.simulation.calibrating import simulated_calibration
from rtgdpt.simulation.experiment import Experiment
from rtgdpt.simulation.settings import Scenario

PICTURES = 50
ROUNDS = 3
PATIENCE_S = 300
FOCUSED = {
    "name": "focused",
    "metric": "fraction",
    "region": {"z_um": [33.33, 66.67]},
    "among": {"x_um": [25, 307]},
    "at_least": 0.9,
}


class Bench:
    """The simulated focusing run, 512² with 40 particles, as files for a looping replay from memory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        scenario = Scenario(frames=PICTURES)
        self.pictures = np.stack([pixels for pixels, _ in Experiment(scenario)])
        simulated_calibration(scenario).save(folder / "model.npz")
        self.calibration = Calibration.load(folder / "model.npz")
        self.save("frames.tif", self.pictures)
        self._locator = Locator(self.calibration, self.pictures.shape[1:])

    def save(self, name: str, pictures: NDArray[Any]) -> None:
        tifffile.imwrite(self.folder / name, pictures, photometric="minisblack")

    def locate_ms(self, calls: int = 300, pause_s: float = 0) -> NDArray[np.float64]:
        """With no service. After a pause the processor has slept and its caches are cold."""
        times_s = np.empty(calls)
        for call in range(calls):
            if pause_s:
                time.sleep(pause_s)
            began_s = time.perf_counter()
            self._locator.locate(self.pictures[call % PICTURES])
            times_s[call] = time.perf_counter() - began_s
        return 1e3 * times_s

    @contextmanager
    def service(self, camera: dict[str, Any], **tables: Any) -> Iterator[tuple[int, Subscriber]]:
        """`rtgdpt run` with its defaults, the live view among them. Yields its pid and its messages."""
        config = {
            "camera": {
                "kind": "replay",
                "path": "frames.tif",
                "fps": 25,
                "loop": True,
                "preload": True,
                **camera,
            },
            "publish": {"endpoint": "tcp://127.0.0.1:*"},
            "trigger": [FOCUSED],
            **tables,
            "tracking": {"calibration": "model.npz", **tables.get("tracking", {})},
        }
        path, log = self.folder / "service.toml", self.folder / "service.log"
        path.write_text(tomli_w.dumps(config), encoding="utf-8")
        with (
            log.open("wb") as errors,
            subprocess.Popen([sys.executable, "-m", "rtgdpt", "run", str(path)], stderr=errors) as process,
        ):
            try:
                with Subscriber(_endpoint(process, log), timeout_s=PATIENCE_S) as messages:
                    yield process.pid, messages
            finally:
                process.terminate()
        if process.returncode and sys.platform != "win32":
            raise RuntimeError(log.read_text(errors="replace"))


def _endpoint(process: subprocess.Popen[bytes], log: Path) -> str:
    while process.poll() is None:
        line, end, _ = log.read_text(errors="replace").partition("publishing on ")[2].partition("\n")
        if end:
            return line
        time.sleep(0.02)
    raise RuntimeError(log.read_text(errors="replace"))


def frames(messages: Subscriber, skip_s: float = 0) -> Iterator[tuple[Message, float]]:
    """Each `particles` message from `skip_s` after the first, and the ms from its capture to its decoding."""
    first_ns = None
    for message in messages:
        if message["topic"] == "particles":
            now_ns = time.monotonic_ns()
            first_ns = first_ns or now_ns
            if now_ns - first_ns >= skip_s * 1e9:
                yield message, (now_ns - message["t_capture_ns"]) / 1e6


def _latency(bench: Bench) -> None:
    alone, paced, rows = [], [], []
    for _ in range(ROUNDS):
        alone.append(bench.locate_ms())
        paced.append(bench.locate_ms(pause_s=0.009))
        with bench.service({"fps": 100}) as (_, messages):
            rows += [(each["locate_ms"], ms) for each, ms in islice(frames(messages, 2), 400)]
    with bench.service({"fps": 100}, link={}) as (_, messages):
        linked = [ms - each["locate_ms"] for each, ms in islice(frames(messages, 2), 400)]
    inside, latency = np.array(rows).T
    locate, median, p99 = np.median(alone), np.median(latency), np.percentile(latency, 99)
    print(
        f"| Median latency at 100 fps, capture to subscriber | {median:.2f} ms: `locate` alone "
        f"({locate:.2f} ms) {median - locate:+.2f} ms | `locate` + 0.5 ms |\n"
        f"| `locate` alone, but also at 100 fps | {np.median(paced):.2f} ms | |\n"
        f"| Of the latency, outside the worker's own `locate` call | {np.median(latency - inside):.2f} ms; "
        f"{np.median(linked):.2f} ms with linking | |\n"
        f"| p99 of the latency | {p99:.2f} ms, {p99 / median:.2f}× the median | ≤ 2× |",
        flush=True,
    )


def _rate_fps(messages: Subscriber, count: int) -> float:
    heard = [each["t_publish_ns"] for each, _ in islice(frames(messages, 2), count)]
    return float(1e9 * (len(heard) - 1) / (heard[-1] - heard[0]))


def _throughput(bench: Bench) -> None:
    alone, served = [], []
    for _ in range(ROUNDS):
        alone.append(1e3 / bench.locate_ms().mean())
        with bench.service({"paced": False}) as (_, messages):
            served.append(_rate_fps(messages, 1000))
    rate, share = np.median(served), np.median(np.divide(served, alone))
    print(
        f"| Unpaced replay from memory | {rate:.0f} fps, {share:.0%} of `locate` alone | ≥ 80% |", flush=True
    )


def _start_up(bench: Bench) -> None:
    first_s, help_s = [], []
    for _ in range(ROUNDS):
        began_s = time.perf_counter()
        with bench.service({}) as (_, messages):
            next(frames(messages))
            first_s.append(time.perf_counter() - began_s)
        began_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "rtgdpt", "--help"], capture_output=True, check=True)
        help_s.append(time.perf_counter() - began_s)
    print(f"| `run` to the first `particles` message, warm caches | {np.median(first_s):.2f} s | ≤ 3 s |")
    print(f"| `--help` | {np.median(help_s):.2f} s | at once |", flush=True)


def _memory(bench: Bench) -> None:
    bench.save("large.tif", np.tile(bench.pictures[:4], (1, 4, 4)))
    with bench.service({"path": "large.tif", "paced": False}) as (_, messages):
        peak = 0
        for status in (message for message in messages if message["topic"] == "status"):
            peak = max(
                peak, psutil.Process(status["worker_pid"]).memory_info().rss if status["worker_pid"] else 0
            )
            if status["frames_processed"] >= 40:
                break
    print(
        f"| The worker's resident memory at 2048², ring included | {peak / 1e6:.0f} MB | < 600 MB |",
        flush=True,
    )


def _warm_start(bench: Bench) -> None:
    figures = []
    waiting = {"endpoint": "tcp://127.0.0.1:*", "wait_for_subscribers": 1}
    for warm in (False, True):
        tables = {
            "tracking": {"mode": "fit", "warm_start": warm},
            "publish": waiting,
            "view": {"enabled": False},
        }
        with bench.service({"paced": False, "loop": False}, **tables) as (_, messages):
            heard = [(each["locate_ms"], len(each["cm"])) for each, _ in frames(messages)][2:]
        times_ms, counts = np.array(heard).T
        figures.append(f"{np.median(times_ms):.1f} ms, {counts.mean():.1f} particles a frame")
    print(f"| `fit` with `warm_start` | {figures[1]} | without: {figures[0]} |")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        print("| Service, mode `fast`, 512², 40 particles | Measured | Target |\n|---|---|---|")
        for measure in (_latency, _throughput, _start_up, _memory, _warm_start):
            measure(bench)


if __name__ == "__main__":
    main()
