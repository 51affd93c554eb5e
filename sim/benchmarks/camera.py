"""What the GenICam path costs: CPU while it waits, and unpacking against harvesters' own."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harvesters.util.pfnc import Dictionary

from rtgdpt.cameras.genicam.pixels import FORMATS, decode, image_bytes
from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.settings import GenicamSettings
from sim.gentl.rig import Rig, build

SHAPE = (512, 512)


def _idle_share(seconds: float = 3.0) -> float:
    with tempfile.TemporaryDirectory() as name:
        rig = Rig(Path(name), build(Path(name)), np.zeros((1, 8, 8)))
        with open_camera(GenicamSettings(cti=rig.cti, features=[{"TriggerMode": "On"}])) as camera:
            camera.start()
            began_s = time.process_time()
            camera.read(seconds)
            return (time.process_time() - began_s) / seconds


def _medians_ms(*calls: Callable[[], object]) -> list[float]:
    times_s = np.empty((100, len(calls)))
    for row in times_s:
        for column, call in enumerate(calls):
            began_s = time.perf_counter()
            call()
            row[column] = time.perf_counter() - began_s
    return list(1e3 * np.median(times_s, axis=0))


def main() -> None:
    print("| GenICam | Measured | For comparison |\n|---|---|---|")
    print(f"| CPU while waiting for a frame, test producer included | {_idle_share():.1%} of a core | |")
    for name in ("Mono10p", "Mono12p", "Mono12Packed"):
        form = FORMATS[name]
        data = np.random.default_rng(0).bytes(image_bytes(form, SHAPE))
        ours, theirs = _medians_ms(
            partial(decode, data, form, np.empty(SHAPE, form.dtype)),
            partial(Dictionary.get_proxy(name).expand, np.frombuffer(data, np.uint8)),
        )
        print(f"| Unpacking {name}, 512² | {ours:.2f} ms | harvesters: {theirs:.2f} ms |")


if __name__ == "__main__":
    main()
