"""The actuator's guarantees, one message at a time, on a driver that logs to a file."""

import time
from contextlib import ExitStack

import pytest
from msgspec import to_builtins

from rtgdpt.control.actuator import Actuator
from rtgdpt.errors import RunError
from tests.support.actuators import actuator_settings, particles_message, until


class Bench:
    def __init__(self, folder, after_fault=False, **table):
        self.log, self.hang = folder / "log", folder / "hang"
        self.log.touch()
        self.hang.touch()
        self.reports = []
        driver = {"driver": "tests.support.actuators:LoggingDriver", "options": {"path": str(self.log)}}
        settings = actuator_settings(**{"kind": "python", "timeout_s": 60, **driver, **table})
        self.actuator = Actuator(
            settings, lambda report: self.reports.append(to_builtins(report)), after_fault=after_fault
        )

    @property
    def sent(self):
        return self.log.read_text().splitlines()

    @property
    def report(self):
        return next((each for each in reversed(self.reports) if "state" in each), {})

    def frame(self, **fields):
        self.actuator.step({"topic": "particles", "run_id": "run", **particles_message(**fields)})

    def reach(self, state, holds, **frame):
        """Let time pass, with that frame repeating if one is described."""

        def reached():
            self.frame(**frame) if frame else self.actuator.step(None)
            return (self.report["state"], self.report["holds"]) == (state, holds)

        until(reached)


@pytest.fixture
def bench(tmp_path):
    def start(**table):
        made = Bench(tmp_path, **table)
        stack.enter_context(made.actuator)
        stack.callback(made.hang.unlink, missing_ok=True)
        made.reach("fault" if table.get("after_fault") else "disarmed", "safe")
        return made

    with ExitStack() as stack:
        yield start


def test_each_state_is_sent_once_and_reported(tmp_path):
    bench = Bench(tmp_path, setup=["FREQ 2"], active=["VOLT 5", "ON"], inactive="VOLT 1")
    with bench.actuator:
        bench.reach("armed", "inactive", active=False)
        bench.reach("armed", "active", active=True, frame=7)
        bench.reach("disarmed", "safe", active=True, armed=False)
        bench.reach("armed", "active", active=True, arm_count=1)
    assert bench.sent == ["OFF", "FREQ 2", "OFF", "VOLT 1", "VOLT 5", "ON", "OFF", "VOLT 5", "ON", "OFF"]
    commands = [each for each in bench.reports if "command" in each]
    assert [each["command"] for each in commands] == bench.sent
    assert (commands[5]["purpose"], commands[5]["frame"]) == ("active", 7)
    assert (bench.report["state"], bench.report["holds"]) == ("stopped", "safe")


def test_an_error_in_the_loop_still_ends_safe(tmp_path):
    bench = Bench(tmp_path)
    bench.reach("armed", "active", active=True)
    with pytest.raises(KeyboardInterrupt), bench.actuator:
        raise KeyboardInterrupt
    assert bench.sent == ["OFF", "ON", "OFF"]


@pytest.mark.parametrize("rearm", [False, True])
def test_stale_data_is_a_fault_that_lasts_unless_configured(bench, rearm):
    bench = bench(rearm_after_fault=rearm)
    bench.reach("armed", "active", active=True)
    bench.frame(active=True, age_s=59.7)
    bench.reach("fault", "safe", active=True, age_s=61)
    assert "no data newer" in bench.report["fault"]
    bench.frame(active=True)
    assert bench.actuator.state == ("armed" if rearm else "fault")
    bench.reach("armed", "active", active=True, arm_count=1)


def test_the_device_goes_safe_even_if_the_loop_is_stuck(bench):
    bench = bench()
    bench.reach("armed", "active", active=True)
    bench.frame(active=True, age_s=59.7)
    until(lambda: bench.sent == ["OFF", "ON", "OFF"])


def test_a_restarted_process_waits_for_an_arm_command(bench):
    bench = bench(after_fault=True)
    bench.frame(active=True, arm_count=4)
    assert bench.actuator.state == "fault"
    bench.reach("armed", "active", active=True, arm_count=5)


def test_a_disarm_cuts_a_list_short_and_is_not_overtaken(bench):
    bench = bench(active=["HANG", "ON"], inactive="IDLE", device_timeout_s=60)
    bench.frame(active=True)
    until(lambda: "HANG" in bench.sent)
    bench.frame(active=True, armed=False)
    bench.frame(active=False, arm_count=1)
    bench.hang.unlink()
    bench.reach("armed", "inactive")
    assert bench.sent == ["OFF", "HANG", "OFF", "IDLE"]


def test_a_refused_command_is_a_fault_and_the_rest_is_not_sent(bench):
    bench = bench(active=["FAIL", "ON"])
    bench.reach("fault", "safe", active=True)
    assert bench.report["fault"] == "sending 'FAIL' failed: the device refuses"
    assert "ON" not in bench.sent
    assert bench.sent[-1] == "OFF"


def test_every_safe_command_is_tried_and_a_failure_is_loud(tmp_path):
    bench = Bench(tmp_path, safe=["FAIL", "OFF"])
    with pytest.raises(RunError, match="may NOT be in its safe state"), bench.actuator:
        bench.reach("fault", None, active=True)
    assert bench.sent[:2] == ["FAIL", "OFF"]
    assert "ON" not in bench.sent


def test_a_hang_is_reported_and_the_safe_state_follows_it(bench):
    bench = bench(active=["HANG", "ON"], device_timeout_s=0.2)
    bench.reach("fault", None, active=True)
    assert "hangs" in bench.report["fault"]
    bench.hang.unlink()
    bench.reach("fault", "safe", active=True)
    assert "ON" not in bench.sent


def test_a_lasting_hang_ends_the_process_after_a_second_connection(tmp_path, monkeypatch):
    monkeypatch.setattr("rtgdpt.control.actuator.GIVE_UP_S", 0.01)
    bench = Bench(tmp_path, active="HANG", device_timeout_s=0.2)
    with pytest.raises(RunError, match="hangs"), bench.actuator:
        bench.reach("never", None, active=True)
    assert bench.sent[:3] == ["OFF", "HANG", "OFF"]
    bench.hang.unlink()


@pytest.mark.parametrize("triggers", [{}, None, {"focused": 3}, {"focused": {"value": "x", "active": True}}])
def test_a_message_without_its_trigger_is_a_fault(bench, triggers):
    bench = bench()
    bench.reach("armed", "active", active=True)
    bench.reach("fault", "safe", triggers=triggers)


def test_a_service_that_stops_leaves_it_safe_at_once(bench):
    bench = bench()
    bench.reach("armed", "active", active=True)
    bench.frame(topic="status", state="stopped")
    bench.reach("disarmed", "safe")


def test_repeating_feeds_a_hardware_watchdog(bench):
    bench = bench(repeat_s=0.01)
    bench.reach("armed", "active", active=True)
    until(lambda: bench.sent.count("ON") >= 5)


def test_pi_sets_the_level_before_switching_on_and_starts_afresh_when_armed(bench):
    gains = {"setpoint": 1, "kp": 2, "ki_per_s": 1, "output_min": 0, "output_max": 10}
    bench = bench(pi={**gains, "command": "VOLT {output:.1f}", "start": "ON", "interval_s": 1.5})
    start_ns = time.monotonic_ns() - 20 * 10**9

    def frame(t_s, value, **fields):
        bench.frame(t_capture_ns=start_ns + t_s * 10**9, value=value, **fields)

    frame(0, None)
    frame(0, 0.5)
    until(lambda: "ON" in bench.sent)
    frame(1, 0.5)  # too soon for another output
    frame(2, 0.5)
    until(lambda: "VOLT 2.0" in bench.sent)
    frame(9, None)  # neither moves the output nor counts as error
    frame(10, 0.5)
    until(lambda: "VOLT 2.5" in bench.sent)
    frame(11, 0.5, armed=False)
    frame(12, 0.5, arm_count=1)
    until(lambda: bench.sent.count("ON") == 2)
    assert bench.sent == ["OFF", "VOLT 1.0", "ON", "VOLT 2.0", "VOLT 2.5", "OFF", "VOLT 1.0", "ON"]


def test_pi_switches_on_even_if_its_first_output_is_the_safe_command(bench):
    gains = {"setpoint": 0.5, "kp": 1, "ki_per_s": 1, "output_min": 0, "output_max": 1}
    bench = bench(safe="0", pi={**gains, "start": "ON"})
    bench.reach("armed", "pi", value=0.5)
    assert bench.sent == ["0", "0", "ON"]
