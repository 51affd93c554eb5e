"""A slice of the fault campaign. Its times are left to the benchmark; here each device must end up safe."""

import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and pseudo-terminals")

RUNS = {
    "a blocked log, a blind camera and a dead device": [
        ["Ctrl-Z"],
        ["Ctrl-S", "Lamp off"],
        ["Device mute"],
        ["Actuator frozen in its driver", "Ctrl-\\"],
    ],
    "a closed terminal": [["Frozen frames"], ["Actuator killed", "Terminal closed"]],
    "stopped children without a supervisor": [["View stopped", "Actuator stopped", "Group killed"]],
}


@pytest.mark.parametrize("name", RUNS)
def test_no_device_is_left_on_and_nothing_is_left_behind(name, sample, gentl_library):
    from sim.faults.campaign import Episode, run
    from sim.faults.kinds import FAULTS

    kinds = {fault.name: fault for fault in FAULTS}
    episodes = [Episode(tuple(kinds[each] for each in names)) for names in RUNS[name]]
    for outcome in run(episodes, sample.pictures[:7], Path(sample.model), gentl_library):
        assert outcome.complaints == []
        assert outcome.caused == list(outcome.episode.faults)
        assert not outcome.excused
