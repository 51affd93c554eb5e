"""Real processes, an actuator on a pseudo-terminal, and one fault after another."""

import os
import signal
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import zmq

from rtgdpt import InputError
from rtgdpt.service.processes.signals import console_handler
from tests.support.actuators import SerialDevice, until
from tests.support.command import invoke
from tests.support.service import PICTURES, Service, assert_sound, write_config
from tests.support.sockets import is_taken

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and pseudo-terminals")


@pytest.fixture
def device(tmp_path):
    with SerialDevice(tmp_path / "tty") as made:
        yield made


@pytest.fixture
def start(tmp_path, sample, device):
    """The actuator's timeout is long unless a test relies on it, so a busy machine does not trip it."""

    def make(actuator=(), **tables):
        piezo = {"name": "piezo", "kind": "serial", "port": device.port, "trigger": "seen"}
        piezo |= {"safe": "SAFE", "active": "ON", "inactive": "IDLE", "timeout_s": 3600, **dict(actuator)}
        return Service(write_config(tmp_path, sample, actuator=[piezo], **tables))

    return make


@pytest.fixture
def rig(make_rig, sample):
    return make_rig(sample.pictures)


def genicam(rig):
    return {
        "kind": "genicam",
        "cti": str(rig.cti),
        "silence_s": 1,
        "features": {"AcquisitionFrameRate": 50.0},
    }


def drives(service, device, command):
    service.until(lambda: device.last == command)


def stays_safe_until_armed(service, device):
    """The actuator goes safe, and stays so while frames with an active trigger flow again."""
    drives(service, device, "SAFE")
    sent = len(device.lines)
    assert service.pass_frames()["triggers"]["seen"]["active"]
    assert set(device.lines[sent:]) <= {"SAFE"}
    service.until(lambda: service.status["state"] == "running")
    service.ask("arm")
    drives(service, device, "ON")


def holder(service, device):
    """The actuator's process."""
    terminal = os.path.realpath(device.port)
    (process,) = [
        process
        for process in service.family()
        if terminal in map(os.path.realpath, Path(f"/proc/{process.pid}/fd").iterdir())
    ]
    return process


def ends_soundly(service, device):
    service.stop()
    until(lambda: device.last == "SAFE")
    assert_sound(service)


def test_killed_worker(start, device):
    triggers = [
        {"name": "seen", "metric": "count", "at_least": 1},
        {"name": "once", "metric": "count", "at_least": 1, "latch": True},
    ]
    with start(trigger=triggers, link={}) as service:
        drives(service, device, "ON")
        assert device.lines[0] == "SAFE"
        service.ask("threshold", name="once", at_least=99)  # From here on only the latch holds it.
        before = service.pass_frames()
        worker = service.status["worker_pid"]
        os.kill(worker, signal.SIGKILL)
        service.until(lambda: "signal 9" in (service.status["fault"] or ""))
        stays_safe_until_armed(service, device)

        after, status = service.pass_frames(1), service.ask("status")
        assert (status["worker_restarts"], status["fault"]) == (1, None)
        assert status["worker_pid"] != worker
        assert status["triggers"]["once"] == {"active": True, "at_least": 99, "at_most": None, "value": 2}
        assert min(after["id"]) > max(before["id"])
        ends_soundly(service, device)
    assert sorted(event["name"] for event in service.heard("trigger")) == ["once", "seen"]
    status = service.status
    assert status["frames_dropped"] > 0
    made = status["frames_acquired"] + sum(status["camera_losses"].values())
    assert made >= service.heard("particles")[-1]["frame"] + 1


def test_killed_grabber_and_rearming_by_configuration(start, device):
    with start(actuator={"rearm_after_fault": True}) as service:
        drives(service, device, "ON")
        service.pass_frames()
        os.kill(service.status["grabber_pid"], signal.SIGKILL)
        service.until(lambda: service.status["grabber_restarts"] == 1 and service.status["armed"])
        service.pass_frames()
        service.until(lambda: device.lines.count("ON") == 2)
        assert device.lines[-2:] == ["SAFE", "ON"]
        ends_soundly(service, device)
    for each in service.heard("particles"):  # The replay went on where it was.
        assert min(each["x_px"]) == pytest.approx(50 + 2 * (each["frame"] % PICTURES), abs=0.7)


def test_killed_supervisor_even_with_a_stopped_worker(start, device):
    with start(view={"enabled": True}) as service:
        drives(service, device, "ON")
        service.pass_frames()
        assert len(service.family()) >= 5
        os.kill(service.status["worker_pid"], signal.SIGSTOP)
        service.process.kill()
        assert service.wait() == -signal.SIGKILL
        until(lambda: device.last == "SAFE")
        assert_sound(service, ended=False)


def test_a_worker_stopped_as_it_starts_or_works_then_a_stopped_grabber(start, device):
    with start(service={"stall_s": 2}) as service:
        os.kill(service.status["worker_pid"], signal.SIGSTOP)  # before it is ready
        for name in ("worker", "grabber"):
            drives(service, device, "ON")
            service.pass_frames()
            pid = service.status[f"{name}_pid"]
            os.kill(pid, signal.SIGSTOP)
            service.until(lambda name=name: (service.status["fault"] or "").startswith(name))
            assert "service.stall_s" in service.status["fault"]
            stays_safe_until_armed(service, device)
            assert not Path(f"/proc/{pid}").exists()
        ends_soundly(service, device)


def test_stopped_supervisor_leaves_the_actuator_to_its_own_watchdog(start, device):
    with start(actuator={"timeout_s": 1.5}) as service:
        drives(service, device, "ON")
        service.process.send_signal(signal.SIGSTOP)
        drives(service, device, "SAFE")
        service.process.send_signal(signal.SIGCONT)
        stays_safe_until_armed(service, device)
        assert service.status["worker_restarts"] == service.status["grabber_restarts"] == 0
        ends_soundly(service, device)


def test_unplugged_camera_that_comes_back(start, device, rig):
    with start(camera=genicam(rig)) as service:
        drives(service, device, "ON")
        service.pass_frames()
        rig.set(unplugged=True, hang_on_close=True)
        drives(service, device, "SAFE")
        service.until(lambda: service.status["grabber_restarts"] >= 2)
        with pytest.raises(InputError, match="cannot arm during a fault"):
            service.ask("arm")
        rig.set(unplugged=False, hang_on_close=False)
        stays_safe_until_armed(service, device)
        ends_soundly(service, device)
    assert (service.log.count("WARNING grabber"), service.log.count("recovered")) == (1, 1)


def test_unplugged_camera_that_stays_away(start, device, rig):
    with start(camera=genicam(rig), service={"reconnect_s": 0.1}) as service:
        drives(service, device, "ON")
        service.pass_frames()
        rig.set(unplugged=True)
        assert service.wait() == 1
    until(lambda: device.last == "SAFE")
    assert "error: the camera did not come back" in service.log
    assert service.status["state"] == "failed"
    assert "did not come back" in service.status["fault"]
    assert_sound(service)


def test_lost_serial_device_then_killed_actuator_then_lost_for_good(start, device):
    with start() as service:
        drives(service, device, "ON")
        device.unplug()
        service.until(lambda: service.status["actuators"]["piezo"]["state"] == "fault")
        service.pass_frames()
        for command, words in (("disarm", "may NOT be in its safe state"), ("arm", "not confirmed")):
            outcome = invoke("ctl", command, "-e", service.endpoint, "--timeout", 60)
            assert outcome.code == 1
            assert outcome.out.startswith("actuator   piezo: fault, the device's state is UNKNOWN")
            assert words in outcome.err
        device.plug()
        stays_safe_until_armed(service, device)
        assert (service.log.count("WARNING"), service.log.count("is back")) == (1, 1)

        holder(service, device).kill()
        stays_safe_until_armed(service, device)

        device.unplug()
        service.process.terminate()
        assert service.wait() == 1
        assert "may NOT be in its safe state" in service.log
        assert_sound(service)


def test_a_stopped_actuator_and_one_that_dies_as_the_service_stops_each_get_a_successor(start, device):
    with start() as service:
        drives(service, device, "ON")
        holder(service, device).suspend()
        stays_safe_until_armed(service, device)
        assert "stopped by a signal" in service.log

        actuator = holder(service, device)
        service.process.send_signal(signal.SIGSTOP)
        service.process.terminate()
        actuator.kill()
        service.process.send_signal(signal.SIGCONT)
        assert service.wait() == 0
    until(lambda: device.last == "SAFE")


def test_a_view_that_is_given_up_leaves_no_address_and_no_listener(start):
    with start(view={"enabled": True}, service={"max_restarts": 0}) as service:
        port = urlsplit(service.status["view_url"]).port

        def holders():
            children = [process for process in service.family() if process.pid != service.process.pid]
            return [each for each in children if port in [link.laddr.port for link in each.net_connections()]]

        service.until(holders)[0].kill()
        service.until(lambda: service.status["view_url"] is None)
        assert not is_taken(port)
        service.stop()


def test_a_closing_console_is_kept_waiting_while_the_service_stops(monkeypatch):
    events = []
    monkeypatch.setattr("time.sleep", events.append)
    handle = console_handler(lambda: events.append("stop"), wait_s=20)
    assert [handle(event) for event in (0, 1, 2)] == [False, False, True]  # Ctrl-C, Ctrl-Break, closing
    assert events == ["stop", 20]


def test_stalled_subscriber(start, device):
    triggers = [
        {"name": name, "metric": "count", "at_least": 1}
        for name in ["seen", *(f"{n:064}" for n in range(40))]
    ]
    with (
        start(camera={"paced": False}, trigger=triggers) as service,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stalled,
    ):
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 1024, 0
        stalled.subscribe("")
        stalled.connect(service.endpoint)
        service.until(lambda: service.status["subscribers"] == 2)
        goal = service.status["frames_processed"] + 2500  # 9 MB: more than its queue and the kernel hold
        service.until(lambda: service.status["frames_processed"] > goal)
        assert device.lines[-1] == "ON"
        assert device.lines.count("ON") == 1
        ends_soundly(service, device)  # The messages that it never takes do not hold up the exit.
    assert all(each["frame"] == each["seq"] for each in service.heard("particles"))


def test_a_worker_that_keeps_dying_ends_the_service_with_the_cause(start, device):
    with start(service={"max_restarts": 1}) as service:
        drives(service, device, "ON")
        service.pass_frames()
        os.kill(service.status["worker_pid"], signal.SIGKILL)
        service.until(lambda: service.status["worker_restarts"] == 1 and service.status["worker_pid"])
        os.kill(service.status["worker_pid"], signal.SIGKILL)
        assert service.wait() == 1
    until(lambda: device.last == "SAFE")
    assert "error: worker: killed by signal 9" in service.log
    assert "gave up after 1 restart" in service.log
    assert_sound(service)


def test_full_disk(start, device):
    import resource

    with start(record={"at_start": True, "min_free_mb": 0}) as service:
        drives(service, device, "ON")
        service.until(lambda: service.status["recording"]["frames"])
        service.pass_frames()
        folder = service.status["recording"]["folder"]
        (recorder,) = [
            process
            for process in service.family()
            if any(folder in file.path for file in process.open_files())
        ]
        # No file may grow any more. The limit leaves room for the log, which is one too.
        recorder.rlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
        service.until(lambda: service.status["recording"]["state"] == "failed")
        assert "the disk is full" in service.status["recording"]["error"]
        assert service.pass_frames()["armed"]
        assert "RECORDING STOPPED" in service.log
        assert (device.last, device.lines.count("ON")) == ("ON", 1)
        ends_soundly(service, device)
