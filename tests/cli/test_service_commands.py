"""`ctl`, `listen` and `check`, against a real service."""

import json
import subprocess
import sys

import pytest
import zmq

from rtgdpt.messaging.publisher import Publisher
from rtgdpt.messaging.schema import MAX_REQUEST_BYTES
from tests.support.actuators import ScriptedService, SerialDevice
from tests.support.command import invoke
from tests.support.service import Service, assert_sound, sample, write_config  # noqa: F401
from tests.support.sockets import ANY_PORT, free_endpoint

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


def rtgdpt(*arguments, code=0):
    outcome = invoke(*arguments)
    assert outcome.code == code, outcome
    return outcome.out + outcome.err


@pytest.fixture
def configure(tmp_path, sample):  # noqa: F811
    return lambda **tables: write_config(tmp_path, sample, **tables)


def piezo(device):
    commands = {"safe": "SAFE", "active": "ON", "inactive": "IDLE"}
    return {
        "name": "piezo",
        "kind": "serial",
        "port": device.port,
        "trigger": "seen",
        "timeout_s": 3600,
        **commands,
    }


def test_ctl_operates_a_service(configure, tmp_path):
    latched = {"name": "seen", "metric": "count", "at_least": 1, "latch": True}
    with (
        SerialDevice(tmp_path / "tty") as device,
        Service(
            configure(trigger=[latched], actuator=[piezo(device)], control={"start_armed": False})
        ) as service,
    ):

        def ctl(*arguments, code=0):
            return rtgdpt("ctl", *arguments, "-e", service.endpoint, "--timeout", 60, code=code)

        assert service.pass_frames()["triggers"]["seen"]["active"]
        assert set(device.lines) == {"SAFE"}
        assert "running, disarmed" in ctl("status")
        assert ctl("arm").startswith("armed\nactuator   piezo: ")
        service.until(lambda: service.status["actuators"]["piezo"]["holds"] == "active")
        shown = ctl("status")
        assert "seen: active, value 2, at_least 1" in shown
        assert "piezo: armed, holds active" in shown

        assert "active, value 2, at_least 5" in ctl("threshold", "seen", "--at-least", 5)
        assert service.pass_frames()["triggers"]["seen"]["active"]
        assert "seen: inactive" in ctl("reset", "seen")
        service.until(lambda: device.last == "IDLE")
        assert "no trigger is named 'sean'" in ctl("reset", "sean", code=2)
        assert "never fires" in ctl("threshold", "seen", "--at-most", 2, code=2)
        assert "at_least, at_most or both" in ctl("threshold", "seen", code=2)
        assert "is not UTF-8" in ctl("reset", "\udcff", code=2)
        assert ctl("disarm") == "disarmed\nactuator   piezo: disarmed, holds safe\n"
        service.until(lambda: device.last == "SAFE")

        with zmq.Context() as context, context.socket(zmq.DEALER) as careless:
            careless.linger = 0
            careless.connect(service.status["control_endpoint"])
            for _ in range(500):
                careless.send(b"arm")
            service.until(lambda: service.status["requests_refused"] == 503)
            careless.send(b"x" * (MAX_REQUEST_BYTES + 1))
            assert not service.pass_frames()["armed"]
        assert json.loads(ctl("status", "--json"))["triggers"]["seen"]["at_least"] == 5
        assert service.log.count("refused a control request") < 12
        service.stop()
    assert [event["active"] for event in service.heard("trigger")] == [True, False]
    commands = service.heard("command")
    assert [each["command"] for each in commands] == ["arm", "threshold", "reset", "disarm"]
    for each in service.heard("particles"):
        assert each["armed"] == (commands[0]["after_frame"] < each["frame"] <= commands[3]["after_frame"])
    assert_sound(service)


def test_keys_guard_control_and_publishing(configure, tmp_path):
    client, control = tmp_path / "keys" / "laptop", free_endpoint()
    assert str(client) in rtgdpt("ctl", "keys", tmp_path / "keys", "--client", "laptop")
    config = configure(publish={"keys": "keys"}, control={"endpoint": control, "keys": "keys"})
    with Service(config, keys=client) as service:
        assert "keys" in rtgdpt("ctl", "disarm", "--control", control, "--timeout", 0.3, code=1)
        assert "keys" in rtgdpt("listen", service.endpoint, "--timeout", 0.3, code=1)
        assert service.pass_frames()["armed"]
        rtgdpt("ctl", "disarm", "--control", control, "--keys", client, "--timeout", 60)
        assert "disarmed" in rtgdpt(
            "ctl", "status", "-e", service.endpoint, "--keys", client, "--timeout", 60
        )
        lines = rtgdpt("listen", service.endpoint, "--keys", client, "--topic", "particles", "--count", 3)
        assert [json.loads(line)["armed"] for line in lines.splitlines()] == [False] * 3
        service.stop()


def test_without_a_service_or_with_a_bad_endpoint():
    with Publisher(ANY_PORT, "mute") as mute:
        assert "check that the service runs" in rtgdpt(
            "ctl", "arm", "-e", mute.endpoint, "--timeout", 0.1, code=1
        )
    assert "tcp://HOST:PORT" in rtgdpt("listen", "5556", code=2)
    assert "tcp://HOST:PORT" in rtgdpt("ctl", "status", "-e", "5556", code=2)


def test_listen_ends_quietly_when_its_reader_leaves():
    with ScriptedService() as service:
        command = [sys.executable, "-m", "rtgdpt", "listen", service.endpoint]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert json.loads(process.stdout.readline())["topic"] == "particles"
            process.stdout.close()
            assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_check_passes_a_good_configuration_without_touching_the_device(configure, tmp_path):
    far = {"name": "seen", "metric": "count", "region": {"z_um": [200, 300]}, "at_least": 1}
    with SerialDevice(tmp_path / "tty") as device:
        printed = rtgdpt("check", configure(trigger=[far], actuator=[piezo(device)], view={"enabled": True}))
    assert device.received == b""
    assert "192 × 192" in printed
    assert "z_um = [200, 300] lies outside the measured 0 to 100 µm" in printed
    assert "is ready to run" in printed
    assert not (tmp_path / "recordings").exists()


def test_check_lists_every_problem(configure, tmp_path):
    (tmp_path / "file").touch()
    plugin = {"name": "pump", "kind": "python", "driver": "no_such_lab:Pump", "trigger": "seen"}
    with Publisher(ANY_PORT, "other") as other:
        config = configure(
            camera={"path": "absent.tif"},
            tracking={"calibration": "absent.npz"},
            publish={"endpoint": other.endpoint},
            control={"endpoint": ANY_PORT, "keys": "nokeys"},
            record={"folder": "file/recordings", "at_start": True},
            actuator=[plugin | {"safe": "0", "active": "1"}],
        )
        problems = rtgdpt("check", config, code=2).partition("cannot run:")[2]
        assert "absent.tif" not in rtgdpt("check", config, "--no-camera", code=2)
    for words in (
        "absent.tif",
        "absent.npz",
        "already in use",
        "service.key_secret",
        "record.folder",
        "no_such_lab",
    ):
        assert words in problems
