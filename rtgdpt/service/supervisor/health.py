"""Acts on the worker's word about each frame: warns of what is wrong, and disarms a blind service."""

import logging
import math
import time

from rtgdpt.messaging.records import HEALTHY
from rtgdpt.service.supervisor.arming import Arming, Cause

log = logging.getLogger(__name__)

STEADY_S = 0.5
"""The camera must have seen for this long before the service arms itself, or a flicker would chatter."""
QUIET_S = 10.0
"""A doubt is logged again only after it has been absent for this long."""
MAX_DOUBTS = 8


class Health:
    def __init__(self, arming: Arming, blindness_is_fault: bool) -> None:
        self._arming, self._blindness_is_fault = arming, blindness_is_fault
        self.text = HEALTHY
        self.blind = False
        self._blind_s = -math.inf
        self._doubts: dict[str, float] = {}
        """When each was last seen."""
        self._warned = False

    @property
    def faulty(self) -> bool:
        """The newest frame must decide nothing."""
        return self.blind and self._blindness_is_fault

    def take(self, text: str, blind: str | None, t_s: float) -> None:
        self.text, self.blind = text, blind is not None
        if self.faulty:
            if self._arming.armed:
                log.warning("the camera is blind, so the service is disarmed")
            self._arming.trip(Cause.BLINDNESS, f"the camera is blind: {blind}")
            self._blind_s = t_s
        elif self._blind_s > -math.inf:
            self._arming.clear(Cause.BLINDNESS)
            if t_s - self._blind_s >= STEADY_S:
                self._arming.resume()
                self._blind_s = -math.inf
        if text != HEALTHY or self._warned:
            self._log(text, time.monotonic())

    def _log(self, text: str, now_s: float) -> None:
        self._doubts = {doubt: seen_s for doubt, seen_s in self._doubts.items() if now_s - seen_s < QUIET_S}
        if text == HEALTHY:
            if now_s - max(self._doubts.values(), default=-math.inf) >= STEADY_S:
                log.info("the frames are in order again")
                self._warned = False
        elif text in self._doubts:
            self._doubts[text] = now_s
        elif len(self._doubts) < MAX_DOUBTS:
            log.warning("%s", text, extra={"doubt": True})
            self._doubts[text], self._warned = now_s, True
