"""Decides which call a device's driver gets next. A state machine with no clock, thread or I/O of its own.

CLOSED ─▶ PREPARING (open, safe, setup, safe) ─▶ READY (follows the demand) ─▶ LEAVING (safe, close)
   ▲          └─ any failure ─▶ LEAVING              └─ on a failure or a stop ─┘   │
   └────────────────────────────── after a pause; ENDED once stopped ◀──────────────┘
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from rtgdpt.control.actuator_settings import ActuatorSettings
from rtgdpt.control.demand import Demand

CHECK_INTERVAL_S = 0.25
PROBE_INTERVAL_S = 1.0
RETRY_S = (0.1, 2.0)  # the first and the longest wait before reconnecting


class Phase(Enum):
    CLOSED = auto()
    PREPARING = auto()
    READY = auto()
    LEAVING = auto()
    ENDED = auto()


@dataclass(frozen=True)
class Call:
    method: Literal["open", "send", "check", "close"]
    command: str = ""
    demand: Demand | None = None
    """What a command is sent for."""
    repeat: bool = False
    completes: bool = False
    """The last command of its list."""

    @property
    def makes_safe(self) -> bool:
        return self.demand is not None and self.demand.purpose == "safe"

    def __str__(self) -> str:
        words = {"open": "connecting", "check": "checking the device", "close": "closing"}
        return words.get(self.method, f"sending {self.command!r}")


def call_limit_s(settings: ActuatorSettings) -> float:
    """When a call counts as hung: after a driver's own timeouts, whose messages say more."""
    return 2 * settings.device_timeout_s + 0.25


def open_limit_s(settings: ActuatorSettings) -> float:
    return call_limit_s(settings) + (settings.settle_s if settings.kind == "serial" else 0.0)


class Device:
    """Keeps a device in the newest demanded state. After any failure, the safe state comes first.

    Ask `next_call`, make that call, and tell `finish` how it went.
    """

    def __init__(self, settings: ActuatorSettings) -> None:
        self._settings = settings
        self._safe = Demand("safe", settings.safe)
        self.phase = Phase.CLOSED
        self.holds: Demand | None = None
        """None while that is not known, which includes the way from one purpose to another."""
        self.problem: str | None = None
        """The first failure of an outage; None again once the device is back and safe."""
        self._demand = self._safe
        self._safe_due = False
        """A later demand must not overtake the safe state."""
        self._stopping = False
        self._last_try = False
        """The present connection was begun after the stop."""
        self._plan: deque[Call] = deque()
        self._spoilt = False
        """A call of the present plan has failed."""
        self._running: Call | None = None
        self._hung_s = math.inf
        self._retry_s, self._retry_at_s = RETRY_S[0], -math.inf
        self._sent_s = self._answered_s = self._called_s = 0.0

    @property
    def connected(self) -> bool:
        """False also while the driver opens or closes it."""
        changing = self._running is not None and self._running.method in ("open", "close")
        return self.phase not in (Phase.CLOSED, Phase.ENDED) and not changing

    @property
    def settled(self) -> bool:
        """It holds what is wanted of it, but perhaps for a controller's newest output."""
        return self.holds is not None and self.holds.purpose == self._demand.purpose and not self._safe_due

    @property
    def due_s(self) -> float:
        """When `next_call`, having had nothing, may have something without any other event."""
        if self.phase is Phase.CLOSED:
            return self._retry_at_s
        return min(self._repeat_at_s, self._probe_at_s, self._check_at_s, self._demand.expires_s)

    def want(self, demand: Demand) -> None:
        if self.phase is Phase.READY and not self._stopping and not self.problem:
            self._safe_due |= demand.purpose == "safe" and self._demand.purpose != "safe"
            self._demand = demand

    def stop(self) -> None:
        """Send the safe state, on a new connection if need be, and close."""
        self._stopping, self._demand = True, self._safe

    def advance(self, now_s: float) -> None:
        if now_s >= self._demand.expires_s:
            self.want(self._safe)
        if now_s > self._hung_s:
            self._fail(f"the device hangs: {self._running} has not returned")

    def overdue_s(self, now_s: float) -> float:
        """By how long the call in progress has overrun its limit."""
        return max(now_s - self._hung_s, 0.0)

    def next_call(self, now_s: float) -> Call | None:
        if self._running:
            return None
        self.advance(now_s)
        if self._plan and self._is_outdated(self._plan[0]):
            self._plan.clear()
        if not self._plan:
            self._plan.extend(self._next_plan(now_s))
            self._spoilt = False
        if not self._plan:
            return None
        call = self._running = self._plan.popleft()
        self._hung_s = now_s + (open_limit_s if call.method == "open" else call_limit_s)(self._settings)
        if call.demand and self.holds and call.demand.purpose != self.holds.purpose:
            self.holds = None
        return call

    def finish(self, error: str | None, now_s: float) -> None:
        call, self._running, self._hung_s = self._running, None, math.inf
        assert call
        self._called_s = now_s
        if call.method == "close":  # Closing a lost device fails, and tells nothing new.
            over = self._last_try or (self._stopping and self.holds is not None)
            self.phase = Phase.ENDED if over else Phase.CLOSED
            self._retry_at_s, self._retry_s = now_s + self._retry_s, min(2 * self._retry_s, RETRY_S[1])
            return
        if error is not None:
            self._fail(f"{call} failed: {error}")
        if call.method == "send":
            self._answered_s = now_s
        if self._spoilt:
            self._give_up(call)
        elif call.completes:
            self.holds, self._sent_s = call.demand, now_s
            if self.phase is Phase.PREPARING and not self._plan:
                self.phase, self.problem, self._retry_s = Phase.READY, None, RETRY_S[0]

    def _fail(self, problem: str) -> None:
        self.problem, self._spoilt = self.problem or problem, True
        self.holds, self._demand, self._safe_due = None, self._safe, False

    def _give_up(self, call: Call) -> None:
        if call.makes_safe and not call.completes and self._plan:
            return  # Each of the other safe commands still makes the device safer.
        self._plan.clear()
        # A device that refused one command may well take the safe ones.
        if self.phase is not Phase.LEAVING and call.method != "open":
            self._plan.extend(self._sends(self._safe))
        self._plan.append(Call("close"))
        self.phase, self._spoilt = Phase.LEAVING, False

    def _is_outdated(self, call: Call) -> bool:
        if call.demand is None or call.makes_safe:
            return False
        return self._stopping or (self.phase is Phase.READY and self._safe_due)

    def _next_plan(self, now_s: float) -> list[Call]:
        if self.phase is Phase.ENDED:
            return []
        if self.phase is Phase.CLOSED:
            return self._connect() if self._stopping or now_s >= self._retry_at_s else []
        if self._stopping:
            self.phase = Phase.LEAVING
            return [*self._sends(self._safe), Call("close")]
        return self._follow(now_s)

    def _connect(self) -> list[Call]:
        self._last_try = self._stopping
        calls = [Call("open"), *self._sends(self._safe)]
        setup = () if self._stopping else self._settings.setup
        # Setup may switch an output on; and after a failure, half a command may have garbled the first.
        if setup or self.problem:
            calls += [Call("send", command, Demand("setup", setup)) for command in setup]
            calls += self._sends(self._safe)
        self.phase = Phase.LEAVING if self._stopping else Phase.PREPARING
        return [*calls, Call("close")] if self._stopping else calls

    def _follow(self, now_s: float) -> list[Call]:
        demand = self._safe if self._safe_due else self._demand
        entering = self.holds is None or self.holds.purpose != demand.purpose
        commands = demand.commands + (demand.on_entry if entering else ())
        if self._safe_due or self.holds is None or commands != self.holds.commands:
            self._safe_due = False
            return self._sends(demand, commands)
        self.holds = demand
        if now_s >= self._repeat_at_s:
            return self._sends(demand, repeat=True)
        if now_s >= self._probe_at_s:
            assert self._settings.kind == "serial"
            return [Call("send", self._settings.probe or commands[-1], demand, repeat=True)]
        return [Call("check")] if now_s >= self._check_at_s else []

    @staticmethod
    def _sends(demand: Demand, commands: tuple[str, ...] = (), *, repeat: bool = False) -> list[Call]:
        commands = commands or demand.commands
        return [
            Call("send", command, demand, repeat, completes=number == len(commands))
            for number, command in enumerate(commands, 1)
        ]

    @property
    def _repeat_at_s(self) -> float:
        return self._sent_s + (self._settings.repeat_s or math.inf)

    @property
    def _probe_at_s(self) -> float:
        """A serial line shows nothing of a device that has died, until it is asked for an answer."""
        answers = self._settings.kind == "serial" and self._settings.reply is not None
        return self._answered_s + PROBE_INTERVAL_S if answers else math.inf

    @property
    def _check_at_s(self) -> float:
        return self._called_s + CHECK_INTERVAL_S
