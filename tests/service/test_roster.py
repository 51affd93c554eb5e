"""What the service says of each device."""

import pytest

from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.records import ActuatorState, StateReport
from rtgdpt.service.actuators.roster import Roster
from tests.support.sockets import ANY_PORT


@pytest.fixture
def roster():
    with Publisher(ANY_PORT, "run") as publisher:
        yield Roster(["piezo"], publisher)


@pytest.mark.parametrize(
    ("armed", "state", "holds", "heard", "confirmed"),
    [
        (False, "disarmed", "safe", (1, 1), True),
        (False, "fault", "safe", (1, 1), True),
        (False, "disarmed", "safe", (0, 0), False),  # It has yet to hear of the arm command in between.
        (False, "disarmed", "active", (1, 1), False),
        (False, "fault", None, (1, 1), False),
        (False, "stopped", "safe", (0, 0), True),
        (True, "armed", "active", (1, 1), True),
        (True, "armed", "active", (0, 1), False),
        (True, "armed", None, (1, 1), False),
        (True, "fault", "safe", (1, 1), False),
    ],
)
def test_only_an_answer_to_the_last_command_confirms_it(roster, armed, state, holds, heard, confirmed):
    counts = {"arm_count": heard[0], "disarm_count": heard[1]}
    roster.note(StateReport(name="piezo", state=ActuatorState(state), holds=holds, **counts), 1)
    assert roster.summary(armed, 1, 1)["piezo"]["confirmed"] is confirmed


def test_a_namesake_never_speaks_for_another_and_silence_shows(roster, monkeypatch):
    for name, pid in (("piezo", 7), ("pump", 8), ("pump", 9), ("pump", 8)):
        roster.relay({"name": name, "state": "disarmed", "holds": "safe", "pid": pid})
    pids = {name: report.get("pid") for name, report in roster.summary(False, 0, 0).items()}
    assert pids == {"piezo": None, "piezo (2)": 7, "pump": 8, "pump (2)": 9}

    monkeypatch.setattr("rtgdpt.service.actuators.roster.SILENT_S", -1)
    roster.relay({"name": "pump", "state": "disarmed", "holds": "safe", "pid": 9})
    summary = roster.summary(False, 0, 0)
    assert ("pump (2)" in summary, summary["pump"]["pid"]) == (False, 9)
    assert (summary["pump"]["holds"], summary["pump"]["confirmed"]) == (None, False)
