import pytest

from rtgdpt.control.demand import Policy
from rtgdpt.control.device import PROBE_INTERVAL_S, Device
from rtgdpt.messaging.records import Reading
from tests.support.actuators import actuator_settings

PI = {"setpoint": 1, "kp": 0, "ki_per_s": 1, "output_min": 0, "output_max": 9, "command": "{output:.0f}"}


@pytest.mark.parametrize(
    ("table", "on_no_value", "sent"),
    [
        ({"inactive": "FULL"}, None, "FULL ON ON FULL ON"),
        ({"inactive": "FULL"}, "inactive", "FULL ON ON FULL ON"),
        ({"inactive": "FULL"}, "safe", "OFF ON ON OFF ON"),
        ({"inactive": "FULL"}, "hold", "OFF ON ON ON ON"),
        ({"pi": PI}, None, "OFF 1 2 2 3"),
        ({"pi": PI}, "hold", "OFF 1 2 2 3"),
        ({"pi": PI}, "safe", "OFF 1 2 OFF 1"),
        ({"pi": PI}, "inactive", "OFF 1 2 OFF 1"),
    ],
)
def test_what_a_device_gets_while_the_metric_has_no_value(table, on_no_value, sent):
    policy = Policy(actuator_settings(kind="serial", port="p", on_no_value=on_no_value, **table))
    readings = [Reading(value, value is not None) for value in (None, 0, 0, None, 0)]
    assert [policy.demand(each, 0, t_s).commands[0] for t_s, each in enumerate(readings)] == sent.split()


@pytest.mark.parametrize(("on_no_value", "sent"), [(None, "ON"), ("safe", "OFF")])
def test_a_latch_outlasts_an_empty_channel_unless_that_is_to_be_safe(on_no_value, sent):
    policy = Policy(actuator_settings(kind="serial", port="p", on_no_value=on_no_value))
    assert policy.demand(Reading(None, True), 0, 0).commands == (sent,)


@pytest.mark.parametrize(
    ("table", "probes"), [({}, []), ({"reply": "OK"}, ["ZERO"]), ({"reply": "OK", "probe": "ID?"}, ["ID?"])]
)
def test_a_device_that_answers_is_probed_while_idle(table, probes):
    device, sent = Device(actuator_settings(kind="serial", port="p", safe=["OFF", "ZERO"], **table)), []
    for now_s in (0, PROBE_INTERVAL_S / 2, PROBE_INTERVAL_S):
        while call := device.next_call(now_s):
            device.finish(None, now_s)
            sent += [call.command] if call.method == "send" else []
    assert sent == ["OFF", "ZERO", *probes]
