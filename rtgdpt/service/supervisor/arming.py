"""Whether actuators may leave their safe state. A state machine with no clock or I/O."""

from enum import Enum, auto

from rtgdpt.errors import InputError


class Cause(Enum):
    PIPELINE = auto()
    """The camera, the grabber or the worker has failed."""
    BLINDNESS = auto()


class Arming:
    def __init__(self, armed: bool, rearms: bool) -> None:
        self.armed = armed
        self.count = 0
        """Arm commands so far. An actuator clears a fault of its own when this grows."""
        self.disarm_count = 0
        self.fault: str | None = None
        """The fault that is going on, or that disarmed the service."""
        self._ongoing: dict[Cause, str] = {}
        self._rearms = rearms
        self._resume = False

    def arm(self) -> None:
        # Hardware would otherwise start whenever the fault passes, perhaps hours later.
        if self._ongoing:
            raise InputError(f"cannot arm during a fault ({self.fault}); arm once it has passed")
        self.armed, self.fault, self._resume = True, None, False
        self.count += 1

    def disarm(self) -> None:
        self.armed = self._resume = False
        self.disarm_count += 1

    def trip(self, cause: Cause, fault: str) -> None:
        self._resume = self._rearms and (self.armed or self._resume)
        self.armed = False
        self.fault = self._ongoing.setdefault(cause, fault)  # The first of an outage says most.

    def clear(self, cause: Cause) -> None:
        """That fault has passed."""
        if self._ongoing.pop(cause, None):
            self.fault = next(iter(self._ongoing.values()), self.fault)

    def resume(self) -> None:
        """Arm again, if the configuration says so and no fault is left."""
        if self._resume and not self._ongoing:
            self.armed, self.fault, self._resume = True, None, False
