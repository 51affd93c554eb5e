"""The supervisor's side of recording: starts and stops the recorder, and feeds it."""

import logging
import socket
import time
from functools import partial
from pathlib import Path

from rtgdpt.control.triggers import Triggers
from rtgdpt.errors import InputError, RunError
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.records import BackgroundState, RecordingState, RecordingStatus
from rtgdpt.messaging.schema import encode, printable
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.frames.ring import Ring
from rtgdpt.service.processes.child import Child
from rtgdpt.service.processes.memory import free_bytes
from rtgdpt.service.processes.records import News, Progress, Ready, Record, Result
from rtgdpt.service.processes.role import Role
from rtgdpt.service.recording.feed import Feed
from rtgdpt.service.recording.process import run_recorder

log = logging.getLogger(__name__)

MIN_BUFFER_FRAMES = 4
MAX_BUFFER_FRAMES = 4096
MAX_BACKLOG_BYTES = 128 * 2**20
STALL_S = 30.0
START_S = 120.0


class Recorder(Role):
    """One recording at a time. Whatever goes wrong ends that recording, and nothing else."""

    def __init__(self, config: ServiceConfig, publisher: Publisher, triggers: Triggers) -> None:
        super().__init__(Child("recorder", STALL_S))
        self.child.start_timeout_s = START_S
        self._config, self._publisher, self._triggers = config, publisher, triggers
        # Read now, because the file may be replaced while the service runs.
        self._calibration = config.tracking.calibration.read_bytes() if config.tracking.calibration else None
        self._feed: Feed | None = None
        self._buffer: Ring | None = None
        self._source: Ring | None = None
        self._worker: Child | None = None
        self._number = 0
        self._begun = self._commanded = self._finished = False
        self._background = BackgroundState.OFF
        self.status = RecordingStatus()

    @property
    def on(self) -> bool:
        return self._feed is not None

    @property
    def ready(self) -> bool:
        return self.status.state is not RecordingState.STARTING

    def attach(self, worker: Child, source: Ring) -> None:
        """Call whenever a worker has been told to start."""
        first, self._worker, self._source = self._worker is None, worker, source
        if first and self._config.record.at_start:
            self.begin()
        elif self.on:
            self._order()

    def start(self) -> None:
        """Nothing runs until a recording begins."""

    def begin(self) -> None:
        if self.on:
            return
        if self.busy:
            raise InputError("the last recording is still being closed; try again in a moment")
        if not self._source:
            raise InputError("the service is still starting; try again in a moment, or set record.at_start")
        self._number += 1
        name = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{self._publisher.run_id[:6]}-{self._number}"
        folder = self._config.record.folder / name
        self.status = RecordingStatus(RecordingState.STARTING, printable(str(folder)))
        try:
            self._launch(folder, self._source)
        except (RunError, OSError) as error:
            self.close()
            self._fail(str(error))

    def _launch(self, folder: Path, source: Ring) -> None:
        if self._config.record.frames:
            frames = _buffer_frames(self._config.record.buffer_mb, source)
            self._buffer = Ring(source.shape, source.dtype, frames, "record.buffer_mb")
        ours, theirs = socket.socketpair()
        self._feed = Feed(ours)
        self._feed.send("start", encode({"run_id": self._publisher.run_id, "calibration": self._calibration}))
        buffer = self._buffer.name if self._buffer else None
        with theirs:
            self.child.start(
                partial(run_recorder, config=self._config, folder=folder, feed=theirs, buffer=buffer)
            )
        self._begun = self._finished = False
        self._publisher.copy_to = self._copy
        self._order()

    def stop(self) -> None:
        self.stopping = True
        self.end()
        self.child.ask_to_stop()

    def end(self) -> None:
        """The recorder then writes what is left, and exits."""
        if self._feed:
            self._feed.close()
            self._feed = self._publisher.copy_to = None
            self.status.state = RecordingState.STOPPING
            self._order()

    def before(self, result: Result) -> None:
        """Call before a frame is decided. Passes on the state that a replay could not work out."""
        if not self._feed:
            return
        state: dict[str, object] = {}
        if result.beginning and result.beginning.recording == self._number:
            self._begun, state["tracks"] = True, result.beginning.tracks
        if not self._begun:
            return
        first = bool(state)
        if first or self._commanded:
            self._commanded, state["triggers"] = False, self._triggers.snapshot()
        if first or result.new_background or result.background is not self._background:
            self._background = result.background
            state["background"] = {"state": result.background.value, "new": result.new_background}
        if state:
            self._feed.send("state", encode(state))

    def hear(self, news: News) -> None:
        if isinstance(news, Ready) and self.on:
            self.status.state = RecordingState.RECORDING
            log.info("recording to %s", self.status.folder)
        elif isinstance(news, Progress):
            if news.frames_missed and not self.status.frames_missed:
                log.warning("the disk is too slow: the recording keeps the positions but loses some images")
            self.status.frames, self.status.frames_missed = news.frames, news.frames_missed
            self._finished = news.done

    def watch(self, now_s: float) -> None:
        if self.child.ready and now_s - self.child.heard_s > STALL_S:
            self.child.kill(f"the disk took nothing for {STALL_S:g} s")

    def lose(self, now_s: float) -> None:
        self.close()
        if self._finished:
            self.status.state = RecordingState.OFF
            log.info("recorded %d frames in %s", self.status.frames, self.status.folder)
        else:
            self._fail(self.child.cause)

    def close(self) -> None:
        self.end()
        if self._buffer:
            self._buffer.close()
            self._buffer = None

    def _fail(self, cause: str) -> None:
        self.status.state, self.status.error = RecordingState.FAILED, printable(cause)
        log.error("RECORDING STOPPED after %d frames: %s. The service goes on.", self.status.frames, cause)

    def _order(self) -> None:
        if self._worker and self._worker.ready:  # One that is starting gets it from `attach`.
            buffer = self._buffer.name if self._buffer and self.on else None
            self._worker.send(Record(self._number if self.on else None, buffer))

    def _copy(self, topic: str, payload: bytes) -> None:
        assert self._feed
        self._commanded |= topic == "command"
        if self._begun or topic not in ("particles", "trigger"):
            self._feed.send(topic, payload)
        if self._feed.backlog_bytes > MAX_BACKLOG_BYTES:
            self.child.kill("the disk is too slow even for the positions")
            self.end()


def _buffer_frames(buffer_mb: float, source: Ring) -> int:
    size = min(buffer_mb * 1e6, free_bytes() / 2)  # A container has little.
    frames = int(size // (source.shape[0] * source.shape[1] * source.dtype.itemsize))
    return min(max(frames, MIN_BUFFER_FRAMES), MAX_BUFFER_FRAMES)
