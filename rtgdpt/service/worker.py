"""The worker process: takes a frame from the ring, locates and links its particles, and hands them on."""

import gc
import socket
import time
from contextlib import closing
from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.recording import StateEntry
from rtgdpt.messaging.schema import Message
from rtgdpt.service.bell import Bell
from rtgdpt.service.config import ServiceConfig, TrackingSettings
from rtgdpt.service.parent import Parent
from rtgdpt.service.preflight import calibration_digest, load_calibration, make_locator
from rtgdpt.service.recording.script import Script, recorded_particles
from rtgdpt.service.recording.tap import Tap
from rtgdpt.service.ring import RingFrame, RingReader
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.linking_settings import LinkSettings

IDLE_S = 0.1
GARBAGE_OBJECTS = 2000


class Tracker:
    """All that the worker carries from one frame to the next."""

    def __init__(
        self,
        calibration: Calibration,
        shape: tuple[int, int],
        tracking: TrackingSettings,
        linking: LinkSettings | None,
    ) -> None:
        self._locator = make_locator(calibration, shape, tracking)
        self._warm_start = tracking.warm_start
        self.first_id = 0
        """Added to the ids of tracks, so that a new worker repeats none of the last one's."""
        self.linker = None
        if linking:
            from rtgdpt.tracking.linking import Linker

            self.linker = Linker(calibration.pixel_size_um, calibration.depth_um, linking)

    def snapshot(self) -> Message:
        return {"linker": self.linker.snapshot() if self.linker else None, "first_id": self.first_id}

    def measure(self, frame: RingFrame, recorded: StateEntry | None = None) -> Message:
        """`recorded` is what a recording says about this frame, when it is being repeated."""
        if recorded and recorded.tracks and recorded.tracks["linker"] and self.linker:
            self.linker.restore(recorded.tracks["linker"])
            self.first_id = recorded.tracks["first_id"]
        t_s = frame.t_source_ns / 1e9
        start = self.linker.predict(t_s) if self.linker and self._warm_start else None
        began_ns = time.perf_counter_ns()
        if recorded and recorded.particles:
            particles, complete = recorded_particles(recorded.particles), recorded.complete
        else:
            particles, complete = self._locator.locate(frame.image, start), bool(self._locator.complete)
        result: dict[str, Any] = {
            "locate_ms": (time.perf_counter_ns() - began_ns) / 1e6,
            "number": frame.number,
            "frame": frame.frame,
            "t_capture_ns": frame.t_capture_ns,
            "t_source_ns": frame.t_source_ns,
            "complete": complete,
            "particles": particles.tobytes(),
        }
        if recorded:
            result["triggers"] = recorded.triggers
        if self.linker:
            ids, velocity_um_s = self.linker.update(particles, t_s)
            result["ids"], result["velocity_um_s"] = (ids + self.first_id).tobytes(), velocity_um_s.tobytes()
        return result


def run_worker(parent: Parent, config: ServiceConfig, digest: str, bell: socket.socket) -> None:
    parent.bind_life()
    calibration = load_calibration(config)
    if calibration_digest(config) != digest:  # A depth must mean one thing for a whole run.
        raise InputError(
            f"{config.tracking.calibration} has changed since the service started; start it again to use it"
        )
    import rtgdpt.tracking.locator  # noqa: F401  Slow, so it is done while the camera opens.

    script = Script(config.camera)
    with RingReader(parent.order()["ring"]) as ring, closing(Tap()) as tap:
        tracker = Tracker(calibration, ring.shape, config.tracking, config.linking)
        gc.freeze()
        gc.disable()
        parent.send(
            "ready", pixel_size_um=float(calibration.pixel_size_um), depth_um=float(calibration.depth_um)
        )
        start = parent.order()
        tracker.first_id = start["first_id"]
        _work(parent, ring, Bell(bell), tracker, tap, script, start["number"], start["every_frame"])


def _work(
    parent: Parent,
    ring: RingReader,
    bell: Bell,
    tracker: Tracker,
    tap: Tap,
    script: Script,
    number: int,
    every_frame: bool,
) -> None:
    image = np.zeros(ring.shape, ring.dtype)
    while not parent.stop.is_set():
        while order := parent.waiting_order():
            tap.obey(order)
        if ring.count <= number:
            bell.wait(IDLE_S)
            continue
        frame = ring.borrow(number) if every_frame else ring.newest(image)
        assert frame
        number = frame.number + 1
        if every_frame:
            ring.taken = number
            bell.ring()
        beginning = {"recording": which, "tracks": tracker.snapshot()} if (which := tap.begins()) else {}
        parent.send("result", **tracker.measure(frame, script.at(frame.frame)), **beginning)
        tap.keep(frame)
        # Between frames, and only over what was made since the start: microseconds.
        if gc.get_count()[0] > GARBAGE_OBJECTS:
            gc.collect()
