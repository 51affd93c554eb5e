"""The acquisition process: a thread moves frames from the camera into the ring."""

import socket
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict

from rtgdpt.cameras.opening import open_camera
from rtgdpt.cameras.protocol import Camera, EndOfFrames, Frame
from rtgdpt.cameras.settings import CameraSettings
from rtgdpt.errors import RunError
from rtgdpt.messaging.schema import printable
from rtgdpt.service.frames.bell import Bell
from rtgdpt.service.frames.ring import RingFrame, RingWriter
from rtgdpt.service.processes.parent import Parent
from rtgdpt.service.processes.records import CameraBeat, CameraEnded, CameraReady, UseRing
from rtgdpt.service.processes.signals import die_with_parent

READ_TIMEOUT_S = 0.1
BEAT_S = 0.25


def run_grabber(parent: Parent, settings: CameraSettings, bell: socket.socket, first_frame: int) -> None:
    die_with_parent()
    grabber = _Grabber(parent, Bell(bell))
    with ThreadPoolExecutor(1, "grabber") as pool:
        grabbing = pool.submit(grabber.run, settings, first_frame)
        turns = 0
        # A beat vouches for the grabber thread, so a read that hangs falls silent too.
        while not wait([grabbing], BEAT_S).done:
            if grabber.turns != turns:
                turns = grabber.turns
                parent.send(CameraBeat(grabber.losses()))
    parent.send(CameraBeat(grabber.losses()))
    if grabbing.result():
        parent.send(CameraEnded())


class _Grabber:
    def __init__(self, parent: Parent, bell: Bell) -> None:
        self._parent, self._bell = parent, bell
        self._camera: Camera | None = None
        self.turns = 0

    def losses(self) -> dict[str, int]:
        return asdict(self._camera.losses) if self._camera else {}

    def run(self, settings: CameraSettings, first_frame: int) -> bool:
        """True if the source has run out of frames."""
        with open_camera(settings, first_frame) as camera:
            self._camera = camera
            shape = int(camera.shape[0]), int(camera.shape[1])
            self._parent.send(CameraReady(printable(camera.name), shape, camera.dtype.char, camera.waits))
            with RingWriter(self._parent.order(UseRing).name) as ring:
                camera.start()
                try:
                    self._grab(camera, ring)
                except EndOfFrames:
                    return True
                except RunError as error:
                    self._parent.report(error)  # Now, because closing a lost camera can hang.
                    raise
        return False

    def _grab(self, camera: Camera, ring: RingWriter) -> None:
        previous = ring.newest()
        offset_ns = None
        while not self._parent.stop.is_set():
            self.turns += 1
            if camera.waits and ring.count > ring.taken:
                self._bell.wait(READ_TIMEOUT_S)
            elif frame := camera.read(READ_TIMEOUT_S):
                if frame.pixels.shape != ring.shape:
                    raise RunError(f"frame {frame.index} has shape {frame.pixels.shape}, not {ring.shape}")
                if offset_ns is None:
                    offset_ns = clock_offset_ns(previous, frame)
                ring.write(frame.pixels, frame.index, frame.t_capture_ns, frame.t_source_ns + offset_ns)
                self._bell.ring()


def clock_offset_ns(previous: RingFrame | None, first: Frame) -> int:
    """A camera that lost power starts its clock afresh. Adding this keeps time from going back."""
    if previous is None or first.t_source_ns > previous.t_source_ns:
        return 0
    return previous.t_source_ns + first.t_capture_ns - previous.t_capture_ns - first.t_source_ns
