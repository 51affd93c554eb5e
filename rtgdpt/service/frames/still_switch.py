"""The supervisor's side of the still background: what the operator wants, which outlives a worker."""

import logging
from typing import Literal

from rtgdpt.errors import InputError
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.preflight import first_order
from rtgdpt.service.processes.child import Child
from rtgdpt.service.processes.records import Result, UseBackground

log = logging.getLogger(__name__)


class StillSwitch:
    def __init__(self, config: ServiceConfig, worker: Child) -> None:
        self._worker, self._repeats = worker, config.repeats_recording
        self.order = first_order(config)
        self._ready = self.order.mode == "hold"
        self.state = self.order.state(ready=self._ready)

    def command(self, action: Literal["learn", "hold", "clear"]) -> None:
        if self._repeats:
            raise InputError(
                "this replay uses the recorded background; remove camera.as_recorded to change it"
            )
        if action == "clear":
            self.order, self._ready = UseBackground("off", self.order.clears + 1), False
        elif action == "hold" and self.order.mode == "off":
            raise InputError("there is no background to hold; learn one first")
        else:
            self.order = UseBackground(action, self.order.clears)
        self.state = self.order.state(ready=self._ready)
        if self._worker.ready:  # One that is starting gets it with its work.
            self._worker.send(self.order)

    def hear(self, result: Result) -> None:
        if self._repeats:
            self.state = result.background
        elif result.background.in_use and not self._ready and result.clears == self.order.clears:
            log.info("the still background is ready")
            self._ready = True
            self.state = self.order.state(ready=True)
