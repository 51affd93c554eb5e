"""The worker process: takes a frame from the ring, locates and links its particles, and hands them on."""

import gc
import socket
import time
from contextlib import closing

import numpy as np
from msgspec.structs import replace

from rtgdpt.errors import InputError
from rtgdpt.io.recording import StateEntry
from rtgdpt.messaging.records import HEALTHY
from rtgdpt.messaging.schema import Message
from rtgdpt.service.config import ServiceConfig, TrackingSettings
from rtgdpt.service.frames.bell import Bell
from rtgdpt.service.frames.ring import RingFrame, RingReader
from rtgdpt.service.frames.sight import Sight
from rtgdpt.service.preflight import calibration_digest, load_calibration, make_locator
from rtgdpt.service.processes.parent import Parent
from rtgdpt.service.processes.records import Beginning, Links, Record, Result, StartWork, UseRing, WorkerReady
from rtgdpt.service.recording.script import Script, recorded_particles
from rtgdpt.service.recording.tap import Tap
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
        self._sight = Sight(shape)
        self._warm_start = tracking.warm_start
        self.first_id = 0
        """Added to the ids of tracks, so that a new worker repeats none of the last one's."""
        self.linker = None
        if linking:
            from rtgdpt.tracking.linking import Linker

            self.linker = Linker(calibration.pixel_size_um, calibration.depth_um, linking)

    def snapshot(self) -> Message:
        return {"linker": self.linker.snapshot() if self.linker else None, "first_id": self.first_id}

    def resume(self, start: StartWork) -> None:
        """Take over from the last worker."""
        self.first_id, self._sight.usual = start.first_id, start.usual_light

    def measure(self, frame: RingFrame, recorded: StateEntry | None = None) -> Result:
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
        locate_ms = (time.perf_counter_ns() - began_ns) / 1e6

        # A recording knows best: it may have lost the image, or begun after the light was learnt.
        blind = recorded.blind if recorded else self._sight.blindness(frame.image, t_s, len(particles))
        links = None
        if self.linker:
            ids, velocity_um_s = self.linker.update(particles, t_s)
            links = Links((ids + self.first_id).tobytes(), velocity_um_s.tobytes())
        return Result(
            number=frame.number,
            frame=frame.frame,
            t_capture_ns=frame.t_capture_ns,
            t_source_ns=frame.t_source_ns,
            locate_ms=locate_ms,
            complete=complete,
            particles=particles.tobytes(),
            health=self._health(blind),
            blind=blind,
            usual_light=self._sight.usual,
            links=links,
            triggers=dict(recorded.triggers) if recorded and recorded.triggers else None,
        )

    def _health(self, blind: str | None) -> str:
        """The frame's one text. Blindness explains all else; a doubt that only warns comes after it."""
        return blind or HEALTHY


def run_worker(parent: Parent, config: ServiceConfig, digest: str, bell: socket.socket) -> None:
    calibration = load_calibration(config)
    if calibration_digest(config) != digest:  # A depth must mean one thing for a whole run.
        raise InputError(
            f"{config.tracking.calibration} has changed since the service started; start it again to use it"
        )
    import rtgdpt.tracking.locator  # noqa: F401  Slow, so it is done while the camera opens.

    script = Script(config.camera)
    with RingReader(parent.order(UseRing).name) as ring, closing(Tap()) as tap:
        tracker = Tracker(calibration, ring.shape, config.tracking, config.linking)
        gc.freeze()
        gc.disable()
        parent.send(WorkerReady(float(calibration.pixel_size_um), float(calibration.depth_um)))
        start = parent.order(StartWork)
        tracker.resume(start)
        _work(parent, ring, Bell(bell), tracker, tap, script, start.number, start.every_frame)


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
            match order:
                case Record():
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
        beginning = Beginning(which, tracker.snapshot()) if (which := tap.begins()) else None
        result = tracker.measure(frame, script.at(frame.frame))
        parent.send(replace(result, beginning=beginning) if beginning else result)
        tap.keep(frame)
        # Between frames, and only over what was made since the start: microseconds.
        if gc.get_count()[0] > GARBAGE_OBJECTS:
            gc.collect()
