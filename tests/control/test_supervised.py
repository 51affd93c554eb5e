"""Several actuators under `rtgdpt run`."""

import os

import pytest

from tests.support.actuators import SerialDevice
from tests.support.service import Service, sample, write_config  # noqa: F401


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals on this system")
def test_a_hung_device_delays_no_other_and_gets_a_new_process(tmp_path, sample):  # noqa: F811
    (tmp_path / "hang").touch()
    log = tmp_path / "log"
    common = {"trigger": "seen", "safe": "OFF", "timeout_s": 60}
    driver = {"driver": "tests.support.actuators:LoggingDriver", "options": {"path": str(log)}}
    with SerialDevice(tmp_path / "tty") as device:
        actuators = [
            {
                "name": "stuck",
                "kind": "python",
                "active": "HANG",
                "device_timeout_s": 0.3,
                **driver,
                **common,
            },
            {"name": "sound", "kind": "serial", "port": device.port, "active": "ON", **common},
        ]
        with Service(write_config(tmp_path, sample, actuator=actuators)) as service:
            service.until(lambda: device.last == "ON" and "HANG" in log.read_text())
            service.pass_frames()
            service.ask("disarm")
            service.until(lambda: device.last == "OFF")

            service.until(lambda: "restarted" in str(service.status["actuators"]["stuck"].get("fault")))
            service.until(lambda: service.status["actuators"]["stuck"]["holds"] == "safe")
            assert log.read_text().split()[-1] == "OFF"
            assert "hangs" in service.log
            service.stop()
        assert device.lines == ["OFF", "ON", "OFF", "OFF"]
