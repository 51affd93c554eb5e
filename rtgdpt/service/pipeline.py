"""Grabber, ring and worker: starts them, watches them and restarts them."""

import logging
import socket
import time

from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.schema import Message
from rtgdpt.service.child import Child
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.decisions import Decisions
from rtgdpt.service.preflight import calibration_digest
from rtgdpt.service.ring import Ring
from rtgdpt.service.tally import Tally

log = logging.getLogger(__name__)

CAMERA_OPEN_S = 60.0


class Pipeline:
    def __init__(self, config: ServiceConfig, decisions: Decisions) -> None:
        self._limits, self._decisions = config.service, decisions
        self._bells = socket.socketpair()  # Kept here, so that they outlive either child.
        self.worker = Child(
            "worker",
            "rtgdpt.service.worker:run_worker",
            config=config,
            digest=calibration_digest(config),
            bell=self._bells[0],
        )
        self.grabber = Child(
            "grabber", "rtgdpt.service.grabber:run_grabber", settings=config.camera, bell=self._bells[1]
        )
        if config.camera.kind == "genicam":
            self.grabber.start_timeout_s = CAMERA_OPEN_S
        self.tally = Tally()
        self.ring: Ring | None = None
        self.camera = ""
        self.scale: dict[str, float] = {}
        """The calibration's pixel_size_um and depth_um, once the worker is ready."""
        self.acquiring = False
        self._every_frame = False
        self._ended = False
        self._owed_since_s: float | None = None
        self._lost_since_s: float | None = None

    @property
    def children(self) -> tuple[Child, ...]:
        return self.worker, self.grabber

    @property
    def ready(self) -> bool:
        return all(child.ready and not child.cause for child in self.children) or (
            self._ended and self.worker.ready
        )

    @property
    def finished(self) -> bool:
        """The source has ended, and its last frame is published."""
        return self._ended and self.worker.ready and self.count == self.tally.settled

    @property
    def count(self) -> int:
        return self.ring.count if self.ring else 0

    def start(self, child: Child) -> None:
        if child is self.grabber and self.ring and (newest := self.ring.newest()):
            child.arguments["first_frame"] = newest.frame + 1
        child.start()
        if child is self.worker and self.ring:
            child.send("ring", ring=self.ring.name)

    def acquire(self) -> None:
        assert self.ring
        self.acquiring = True
        self.grabber.heard_s = time.monotonic()
        self.grabber.send("start", ring=self.ring.name)

    def hear(self, child: Child, message: Message) -> None:
        kind = message["kind"]
        if kind == "result":
            published = self._decisions.decide(message)
            latency_ms = (published["t_publish_ns"] - published["t_capture_ns"]) / 1e6
            self.tally.count(message["number"], latency_ms, message["complete"])
            self._owed_since_s = None
            if self.grabber.ready:
                self._lost_since_s = None
        elif kind == "beat":
            self.tally.losses = message["losses"]
        elif kind == "end":
            self._ended = True
        elif kind == "ready" and child is self.grabber:
            self._camera_opened(message)
        elif kind == "ready":
            self.scale = {key: message[key] for key in ("pixel_size_um", "depth_um")}
            if not self._every_frame:
                self.tally.pass_over(self.count)  # What came meanwhile may be stale.
            self._owed_since_s = None
            child.send(
                "start",
                number=self.tally.settled,
                every_frame=self._every_frame,
                first_id=self._decisions.next_id,
            )

    def _camera_opened(self, message: Message) -> None:
        shape = (message["shape"][0], message["shape"][1])
        if self.ring is None:
            self.ring = Ring(shape, message["dtype"], self._limits.ring_frames)
            self.camera, self._every_frame = message["name"], message["waits"]
            self.worker.send("ring", ring=self.ring.name)
            log.info("camera: %s, %d × %d, %s", self.camera, shape[1], shape[0], self.ring.dtype)
        elif (shape, message["dtype"]) != (self.ring.shape, self.ring.dtype.char):
            raise RunError(
                "the camera came back with another frame size or pixel format; "
                "set Width, Height and PixelFormat in [camera.features]"
            )
        if self.acquiring:
            self.acquire()

    def watch(self, now_s: float) -> None:
        """Kill a child that has stalled. Its end is then handled like any other."""
        stall_s = self._limits.stall_s
        if self.worker.ready and self.count > self.tally.settled:
            self._owed_since_s = self._owed_since_s or now_s
            if now_s - self._owed_since_s > stall_s:
                self.worker.kill(f"finished no frame in {stall_s:g} s (service.stall_s)")
        if self.acquiring and self.grabber.ready and now_s - self.grabber.heard_s > stall_s:
            self.grabber.kill(f"did not return from the camera in {stall_s:g} s (service.stall_s)")

    def lose(self, child: Child, now_s: float) -> str | None:
        """A child has ended. Returns the fault, if it is one, and raises if a restart would not help."""
        if child is self.grabber:
            self.tally.bank_losses()
            if self._ended:
                return None
        if child.cause_type == "input":
            raise InputError(child.cause)
        if child.cause_type == "run" and not child.ever_ready:
            raise RunError(child.cause)
        fault = f"{child.name}: {child.cause}"
        if child is self.grabber and (child.cause_type == "run" or self._lost_since_s):
            self._lost_since_s = self._lost_since_s or now_s
            if now_s - self._lost_since_s >= self._limits.reconnect_s:
                waited = f"{self._limits.reconnect_s:g} s (service.reconnect_s)"
                raise RunError(f"the camera did not come back in {waited}: {child.cause}")
        elif child.failures >= self._limits.max_restarts:
            raise RunError(
                f"{fault}; gave up after {child.failures} restarts in a row (service.max_restarts)"
            )
        child.restart_later()
        return fault

    def close(self) -> None:
        """Call once both children have ended."""
        for bell in self._bells:
            bell.close()
        if self.ring:
            self.ring.close()
