"""Whether actuators may leave their safe state."""

from rtgdpt.errors import InputError


class Arming:
    def __init__(self, armed: bool, rearms: bool) -> None:
        self.armed = armed
        self.count = 0
        """Arm commands so far. An actuator clears a fault of its own when this grows."""
        self.fault: str | None = None
        """The fault that is going on, or that disarmed the service."""
        self.recovering = False
        self._rearms = rearms
        self._resume = False

    def arm(self) -> None:
        # Hardware would otherwise start whenever the fault passes, perhaps hours later.
        if self.recovering:
            raise InputError(f"cannot arm during a fault ({self.fault}); arm once the state is running")
        self.armed, self.fault = True, None
        self.count += 1

    def disarm(self) -> None:
        self.armed = self._resume = False

    def trip(self, fault: str) -> None:
        self._resume = self._rearms and (self.armed or self._resume)
        self.armed, self.fault, self.recovering = False, fault, True

    def recover(self) -> None:
        if self._resume:
            self.armed, self.fault = True, None
        self.recovering = self._resume = False
