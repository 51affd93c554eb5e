import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from rtgdpt.service.supervisor.systemd import Notifier
from tests.support.actuators import SerialDevice
from tests.support.service import PATIENCE_S, Service, write_config

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd is for Linux")

UNIT = Path(__file__).parents[2] / "deploy/rtgdpt.service"


@pytest.fixture
def manager(request, monkeypatch):
    """The socket on which systemd would listen."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        address = f"{getattr(request, 'param', '')}{folder}/notify"  # tmp_path may be too long for a socket
        listener.bind(address.replace("@", "\0", 1) if address.startswith("@") else address)
        listener.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


def read_until(manager, last):
    heard = [manager.recv(4096).decode()]
    while heard[-1] != last:
        heard.append(manager.recv(4096).decode())
    return heard


@pytest.mark.parametrize("manager", ["", "@"], indirect=True, ids=["file", "abstract"])
def test_messages_are_sent_once_and_text_cannot_forge_one(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", str(10**12))
    notifier = Notifier()
    for _ in range(3):
        notifier.alive()
        notifier.status("lost\nREADY=1")
    notifier.stopping()
    assert read_until(manager, "STOPPING=1") == ["WATCHDOG=1", "STATUS=lost READY=1", "STOPPING=1"]


def test_the_watchdog_of_another_process_is_not_fed(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getppid()))
    notifier = Notifier()
    notifier.alive()
    notifier.ready()
    assert manager.recv(100) == b"READY=1"


def test_a_manager_that_does_not_read_or_is_gone_holds_nothing_up(manager):
    notifier = Notifier()
    for number in range(2000):
        notifier.status(str(number))
    assert manager.recv(100) == b"STATUS=0"
    manager.close()
    notifier.stopping()


def test_the_service_reports_its_life_and_stops_safely_the_way_the_unit_stops_it(tmp_path, sample, manager):
    with SerialDevice(tmp_path / "port") as device:
        actuator = {"name": "valve", "kind": "serial", "port": device.port, "trigger": "seen"}
        actuator |= {"safe": "SHUT", "active": "OPEN", "timeout_s": 60}
        record = {"at_start": True, "min_free_mb": 0, "buffer_mb": 32}
        with Service(write_config(tmp_path, sample, actuator=[actuator], record=record)) as service:
            read_until(manager, "READY=1")
            assert service.ask("status")["recording"]["state"] == "recording"
            read_until(manager, "STATUS=running, armed")
            for _ in range(3):
                read_until(manager, "WATCHDOG=1")
            service.until(lambda: device.last == "OPEN")
            os.killpg(service.process.pid, signal.SIGTERM)  # KillMode=control-group
            read_until(manager, "STOPPING=1")
            assert service.wait() == 0, service.log
        assert device.last == "SHUT"
    assert "recorded " in service.log
    assert "WARNING" not in service.log


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze") and not os.environ.get("CI"):
        pytest.skip("systemd-analyze is not installed")

    def complaints(text):
        (tmp_path / UNIT.name).write_text(text.replace("/opt/rtgdpt/bin/rtgdpt", sys.executable))
        result = subprocess.run(
            ["systemd-analyze", "verify", tmp_path / UNIT.name], capture_output=True, text=True
        )
        return result.returncode, [line for line in result.stderr.splitlines() if UNIT.name in line]

    assert complaints(UNIT.read_text()) == (0, [])
    assert complaints(UNIT.read_text().replace("WatchdogSec", "WatchdogSecs"))[1]
