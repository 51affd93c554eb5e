from hypothesis import given, settings
from hypothesis import strategies as st

from rtgdpt.control.interlock import Interlock


def driving(rearm=False):
    interlock = Interlock(1.0, rearm)
    interlock.hear("run", True, 0)
    assert interlock.feed(0.0, 0.0)
    return interlock


def test_waiting_for_the_first_frame_is_no_fault():
    interlock = Interlock(1.0, False)
    interlock.hear("run", True, 0)
    interlock.advance(600.0)
    assert interlock.state == "waiting"
    assert not interlock.feed(598.0, 600.0)
    assert interlock.feed(599.5, 600.0)


def test_age_counts_from_capture():
    interlock = driving()
    interlock.feed(0.1, 0.9)
    interlock.advance(1.05)
    assert interlock.state == "armed"
    interlock.advance(1.15)
    assert interlock.fault == "no data newer than 1 s"


def test_silence_while_disarmed_is_no_fault():
    interlock = driving()
    interlock.hear("run", False, 0)
    interlock.advance(60.0)
    assert interlock.state == "disarmed"


def test_a_restarted_service_does_not_arm_it():
    interlock = driving()
    interlock.hear("next", True, 3)
    assert not interlock.feed(0.1, 0.1)
    interlock.hear("next", True, 4)
    assert interlock.feed(0.2, 0.2)


def test_rearming_needs_fresh_data_and_an_armed_service():
    interlock = driving(rearm=True)
    interlock.advance(5.0)
    assert not interlock.feed(1.0, 5.0)
    assert interlock.feed(5.0, 5.0)
    interlock.trip("lost")
    interlock.hear("run", False, 0)
    assert not interlock.feed(5.1, 5.1)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from(["frame", "arm", "disarm", "trip", "pause"]), st.booleans())))
def test_whichever_messages_are_lost_it_acts_only_when_armed_since_the_last_fault(events):
    interlock = driving()
    armed, count, heard_count, count_at_fault, now_s = True, 0, 0, -1, 0.0
    for event, lost in events:
        now_s += 2.0 if event == "pause" else 0.001
        armed = {"arm": True, "disarm": False}.get(event, armed)
        count += event == "arm"
        if event == "trip" or (event == "pause" and interlock.state == "armed"):
            count_at_fault = heard_count
        if event == "trip":
            interlock.trip("lost")
        interlock.advance(now_s)
        if not lost:
            interlock.hear("run", armed, count)
            heard_count = count
            assert interlock.feed(now_s, now_s) == (armed and count > count_at_fault)
