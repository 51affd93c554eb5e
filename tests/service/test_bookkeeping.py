import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgdpt.cameras.protocol import Frame
from rtgdpt.errors import InputError
from rtgdpt.service.frames.grabber import clock_offset_ns
from rtgdpt.service.frames.ring import RingFrame
from rtgdpt.service.frames.tally import IN_FLIGHT, Tally
from rtgdpt.service.processes.channel import NEWS, Channel, pack
from rtgdpt.service.processes.child import MAX_BACK_OFF_S, back_off_s
from rtgdpt.service.processes.records import Ready
from rtgdpt.service.supervisor.arming import Arming, Cause
from rtgdpt.service.supervisor.requests import parse_request


@given(st.lists(st.sampled_from(["write", "write", "take", "finish", "restart"]), max_size=80))
def test_the_tally_never_overstates_or_takes_back_a_drop(events):
    tally, written, held, wanted, finished, before = Tally(), 0, None, 0, 0, 0
    for now_s, event in enumerate(events):
        if event == "write":
            written += 1
        elif event == "take" and held is None and written > wanted:
            held, wanted = written - 1, written
        elif event == "finish" and held is not None:
            tally.count(held, 1.0, True)
            held, finished = None, finished + 1
        elif event == "restart":
            held, wanted = None, written
            tally.pass_over(written)
        tally.observe(written)
        summary = tally.summary(now_s)
        truly_dropped = written - finished - (held is not None) - (written > wanted)
        assert before <= summary["frames_dropped"] <= truly_dropped
        assert written - IN_FLIGHT <= summary["frames_acquired"] <= written
        before = summary["frames_dropped"]
    tally.pass_over(written)
    summary = tally.summary(len(events))
    assert (summary["frames_acquired"], summary["frames_processed"]) == (written, finished)


def test_percentiles_rates_and_losses():
    tally = Tally()
    assert tally.summary(0.0)["latency_p50_ms"] is None
    for number in range(100):
        tally.count(2 * number + 1, 100.0 - number, complete=number > 2)
    tally.losses = {"missing": 2}
    tally.bank_losses()
    tally.losses = {"missing": 1}
    summary = tally.summary(2.0)
    assert [summary[f"latency_p{rank}_ms"] for rank in (50, 95, 99)] == [50, 95, 99]
    assert (summary["acquired_fps"], summary["processed_fps"]) == (100, 50)
    assert (summary["frames_incomplete"], summary["camera_losses"]) == (3, {"missing": 3})


@pytest.mark.parametrize("rearms", [False, True])
def test_a_fault_disarms_and_only_the_setting_rearms(rearms):
    arming = Arming(True, rearms)
    arming.trip(Cause.PIPELINE, "first")
    arming.trip(Cause.PIPELINE, "second")
    with pytest.raises(InputError, match="first"):
        arming.arm()
    assert not arming.armed
    arming.trip(Cause.BLINDNESS, "blind")
    arming.clear(Cause.PIPELINE)
    arming.resume()
    assert (arming.armed, arming.fault) == (False, "blind")
    arming.clear(Cause.BLINDNESS)
    arming.resume()
    assert (arming.armed, arming.count) == (rearms, 0)


def test_recovery_never_overrules_the_operator():
    before, during = Arming(False, True), Arming(True, True)
    for arming in (before, during):
        arming.trip(Cause.PIPELINE, "fault")
    during.disarm()
    for arming in (before, during):
        arming.clear(Cause.PIPELINE)
        arming.resume()
        assert not arming.armed


def test_back_off_starts_at_once_doubles_and_levels_off():
    assert [back_off_s(failures) for failures in (1, 2, 3, 4, 10**6)] == [0, 0.25, 0.5, 1, MAX_BACK_OFF_S]


def test_a_camera_clock_that_starts_afresh_goes_on_by_the_time_that_passed():
    image = np.zeros((1, 1))
    previous = RingFrame(0, 0, t_capture_ns=1000, t_source_ns=500, image=image)
    assert 7 + clock_offset_ns(previous, Frame(image, 1, t_capture_ns=1300, t_source_ns=7)) == 800
    assert clock_offset_ns(previous, Frame(image, 1, t_capture_ns=1300, t_source_ns=540)) == 0


def test_half_a_message_does_not_block_the_channel():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        channel, data = Channel(ours, NEWS), pack(Ready())
        theirs.sendall(data[:5])
        assert channel.receive() == []
        theirs.sendall(data[5:] + data)
        assert channel.receive() == [Ready()] * 2
        theirs.close()
        assert channel.receive() is None


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({}, "command must be"),
        ({"command": "explode"}, "command must be"),
        ({"command": ["arm"]}, "command must be"),
        ({"command": "arm", "now": True}, "arm: now"),
        ({"command": "threshold", "name": "a"}, "at_least, at_most or both"),
        ({"command": "threshold", "name": "a", "at_least": "0.5"}, "at_least"),
        ({"command": "threshold", "name": "a", "at_most": float("nan")}, "finite"),
        ({"command": "record", "on": "no"}, "on"),
        ({"command": "report", "topic": "trigger", "fields": {}}, "topic"),
    ],
)
def test_a_bad_request_names_its_fault(fields, reason):
    with pytest.raises(InputError, match=reason):
        parse_request({"v": 1, **fields})
