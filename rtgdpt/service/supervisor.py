"""The service's main process: one loop that hears the children and the sockets, and waits for neither."""

import gc
import logging
import math
import os
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from functools import partial
from typing import Self

from rtgdpt.control.drivers import check_actuator
from rtgdpt.errors import RunError
from rtgdpt.messaging.control_server import ControlServer
from rtgdpt.messaging.endpoints import ANY_LOOPBACK_PORT, Socket
from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.schema import Message
from rtgdpt.service.arming import Arming
from rtgdpt.service.child import Child
from rtgdpt.service.commands import Commands
from rtgdpt.service.companions import Companions
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.decisions import Decisions
from rtgdpt.service.parent import describe
from rtgdpt.service.pipeline import Pipeline
from rtgdpt.service.preflight import load_calibration
from rtgdpt.service.recording.switch import Recorder
from rtgdpt.service.switchboard import Handler, Switchboard
from rtgdpt.service.systemd import Notifier
from rtgdpt.service.view_listener import listen

log = logging.getLogger(__name__)

TICK_S = 0.1
STATUS_S = 0.5
PAUSE_S = 1.0
JOIN_S = 0.1
"""A subscriber asks for its topics one by one. Acquisition starts this long after the first."""


class Supervisor:
    """Construction checks the files and binds the sockets; `run` starts the processes."""

    def __init__(self, config: ServiceConfig) -> None:
        self._config = config
        if config.tracking.calibration:  # Before any actuator is touched
            load_calibration(config)
        for actuator in config.actuator:
            check_actuator(actuator)
        with ExitStack() as cleanup:
            self._publisher = cleanup.enter_context(
                Publisher(config.publish.endpoint, uuid.uuid4().hex, config.publish.keys)
            )
            self._controls = [cleanup.enter_context(ControlServer(ANY_LOOPBACK_PORT))]
            if endpoint := config.control.endpoint:
                self._controls.append(cleanup.enter_context(ControlServer(endpoint, config.control.keys)))
            self._listener = (
                cleanup.enter_context(closing(listen(config.view))) if config.view.enabled else None
            )
            self._arming = Arming(config.control.start_armed, config.rearms)
            self._decisions = Decisions(config.trigger, self._arming, self._publisher)
            self._pipeline = cleanup.enter_context(closing(Pipeline(config, self._decisions)))
            self._recorder = Recorder(config, self._publisher, self._decisions.triggers)
            cleanup.callback(self._recorder.close)
            handlers: dict[Socket, Handler] = dict.fromkeys(self._publisher.sockets, self._admit)
            handlers |= {control.socket: partial(control.serve, self._request) for control in self._controls}
            self._switchboard = cleanup.enter_context(closing(Switchboard(handlers)))
            self._cleanup = cleanup.pop_all()
        self.endpoint, self.control_endpoint = self._publisher.endpoint, self._controls[0].endpoint
        self.view_url = self._listener.url if self._listener else None
        self._companions = Companions(config, (self._publisher.inner_endpoint, self.control_endpoint))
        self._commands = Commands(
            self._arming, self._decisions, self._publisher, self._recorder, self._companions.actuators
        )
        self._notifier = Notifier()
        self._state = "starting"
        self._stopping: Callable[[], bool] = lambda: False
        self._error: BaseException | None = None
        self._began_s = self._ticked_s = time.monotonic()
        self._tick_due_s = self._status_due_s = self._status_sent_s = 0.0
        self._joined_s = math.inf

    def run(self, stopping: Callable[[], bool]) -> Message:
        """Serve until the source ends or `stopping()`. Returns the last status; no child is left."""
        self._stopping = stopping
        try:
            for child in self._children:
                self._start(child)
            gc.freeze()  # Collections then look only at what is new, and take microseconds.
            while not stopping() and not self._pipeline.finished:
                self._turn()
        except BaseException as error:
            self._error = error
        try:
            self._shut_down()
        finally:
            for child in self._children:
                child.end()
        if self._error:
            raise self._error
        return self._status()

    @property
    def _children(self) -> tuple[Child, ...]:
        return (*self._pipeline.children, *self._companions.children, *self._recorder.children)

    @property
    def _ending(self) -> bool:
        # A signal to the whole group can end a child before the loop has turned to stopping.
        return self._state in ("stopping", "stopped", "failed") or self._stopping()

    def _turn(self) -> None:
        self._switchboard.dispatch(min(self._tick_due_s, self._status_due_s) - time.monotonic())
        now_s = time.monotonic()
        if now_s >= self._tick_due_s:
            self._tick(now_s)
        if now_s >= self._status_due_s:
            self._publish_status()

    def _connect_children(self) -> None:
        for child in self._children:
            if child.channel:
                self._switchboard.add(child.channel.socket, partial(self._hear, child))

    def _admit(self) -> None:
        if self._publisher.admit():  # Greet at once, but not so often that it costs the loop.
            self._status_due_s = min(self._status_due_s, self._status_sent_s + 0.02)

    def _request(self, message: Message) -> Message | None:
        command = self._commands.apply(message, self._ending)
        if command == "report":
            return None
        if command == "record":
            self._connect_children()
        if command != "status":
            self._publish_status()
        return self._status()

    def _start(self, child: Child) -> None:
        if child in self._pipeline.children:
            self._pipeline.start(child)
        else:
            child.start()
        self._connect_children()

    def _hear(self, child: Child) -> None:
        messages = child.receive()
        if messages is None:
            self._lose(child)
            return
        for message in messages:
            if child is self._recorder.child:
                self._recorder.hear(message)
            elif child in self._pipeline.children and (message["kind"] != "ready" or not self._ending):
                self._hear_pipeline(child, message)
            if message["kind"] == "ready":
                self._tick_due_s = 0.0
            elif message["kind"] == "error" and child in self._pipeline.children:
                self._trip(f"{child.name}: {child.cause}")

    def _hear_pipeline(self, child: Child, message: Message) -> None:
        if message["kind"] == "result":
            self._recorder.before(message)
        self._pipeline.hear(child, message)
        if message["kind"] == "ready" and child is self._pipeline.worker and self._pipeline.ring:
            self._recorder.attach(child, self._pipeline.ring)
            self._connect_children()

    def _lose(self, child: Child) -> None:
        if child.channel:
            self._switchboard.remove(child.channel.socket)
        child.reap()
        self._tick_due_s = 0.0
        if child is self._recorder.child:
            self._recorder.lose()
        elif self._ending:
            if doubt := self._companions.doubt(child):
                if self._error:
                    log.error("%s", doubt)
                self._error = self._error or RunError(doubt)
        elif child not in self._pipeline.children:
            if report := self._companions.lose(child):
                self._commands.relay(report)
        elif fault := self._pipeline.lose(child, time.monotonic()):
            log.warning("%s; restarting it", fault)
            self._trip(fault)

    def _trip(self, fault: str) -> None:
        if self._pipeline.acquiring and not self._ending:
            self._arming.trip(fault)
            self._enter("recovering")

    def _tick(self, now_s: float) -> None:
        paused = now_s - self._ticked_s > PAUSE_S
        self._ticked_s, self._tick_due_s = now_s, now_s + TICK_S
        self._notifier.alive()
        self._switchboard.doubt()
        count = self._pipeline.count
        for child in self._children:
            if paused:  # Their silence is our own doing.
                child.heard_s = now_s
            for _ in range(100):  # The tally needs every result that has been sent.
                if not child.has_news:
                    break
                self._hear(child)
            if child.exited and not child.has_news:
                self._lose(child)
            elif child.due_s is not None and now_s >= child.due_s:
                self._start(child)
            child.watch(now_s)
        self._pipeline.tally.observe(count)
        self._recorder.watch(now_s)
        if not self._ending:
            self._pipeline.watch(now_s)
            self._companions.watch(now_s)
            self._advance(now_s)

    def _advance(self, now_s: float) -> None:
        pipeline = self._pipeline
        if self._listener and pipeline.ring and pipeline.ready and not self._companions.view:
            self._companions.start_view(self._listener, pipeline.ring.name, pipeline.scale)
            self._connect_children()
        if not pipeline.ready:
            return
        if self._state == "recovering":
            self._arming.recover()
            log.info("recovered%s", "" if self._arming.armed else "; disarmed until `rtgdpt ctl arm`")
            self._enter("running")
        elif not pipeline.acquiring and self._companions.ready and self._recorder.ready:
            self._notifier.ready()
            wanted = self._config.publish.wait_for_subscribers
            joined = self._publisher.subscribers >= wanted
            self._joined_s = min(self._joined_s, now_s) if joined else math.inf
            if not wanted or now_s - self._joined_s >= JOIN_S:
                self._enter("running")
                pipeline.acquire()
            elif not joined and self._state != "waiting":
                log.info("waiting for %d subscriber(s) on %s", wanted, self.endpoint)
                self._enter("waiting")

    def _enter(self, state: str) -> None:
        self._state = state
        self._publish_status()

    def _shut_down(self) -> None:
        """Hardware first; then the frames in flight; the view stays to show the last status."""
        self._notifier.stopping()
        self._arming.disarm()
        self._enter("stopping")
        for child in self._children:
            if child.due_s is not None and child in self._companions.actuators.values():
                self._start(child)  # only to send the safe state
            child.due_s = None
        self._stop([*self._companions.actuators.values(), *self._pipeline.children])
        self._pipeline.tally.pass_over(self._pipeline.count)
        self._enter("failed" if self._error else "stopped")
        self._status_due_s = math.inf
        self._recorder.stop()
        self._stop(self._children)

    def _stop(self, children: Iterable[Child]) -> None:
        children = list(children)
        for child in children:
            if child.ready or child in (*self._companions.actuators.values(), self._recorder.child):
                child.ask_to_stop()
            else:
                child.kill("not needed any more")
        while any(child.channel for child in children):
            self._turn()
        for control in self._controls:  # The last reports
            for _ in range(1000):
                if not control.socket.poll(0):
                    break
                control.serve(self._request)

    def _publish_status(self) -> None:
        status = self._status()
        self._publisher.publish("status", status)
        self._status_sent_s = time.monotonic()
        self._status_due_s = self._status_sent_s + STATUS_S
        words = [self._state, "armed" if self._arming.armed else "disarmed", self._arming.fault]
        self._notifier.status(", ".join(filter(None, words)))

    def _status(self) -> Message:
        now_s, pipeline = time.monotonic(), self._pipeline
        return {
            "state": self._state,
            "armed": self._arming.armed,
            "arm_count": self._arming.count,
            "fault": describe(self._error) if self._error else self._arming.fault,
            **pipeline.tally.summary(now_s),
            "triggers": self._decisions.summary(),
            "actuators": self._commands.actuators,
            "recording": dict(self._recorder.status),
            "camera": pipeline.camera,
            "subscribers": self._publisher.subscribers,
            "supervisor_pid": os.getpid(),
            "worker_pid": pipeline.worker.pid,
            "grabber_pid": pipeline.grabber.pid,
            "worker_restarts": max(pipeline.worker.starts - 1, 0),
            "grabber_restarts": max(pipeline.grabber.starts - 1, 0),
            "requests_refused": sum(control.refused for control in self._controls),
            "control_endpoint": self.control_endpoint,
            "view_url": self.view_url,
            "uptime_s": now_s - self._began_s,
            "t_publish_ns": time.monotonic_ns(),
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
