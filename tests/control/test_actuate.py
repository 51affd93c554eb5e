"""`rtgdpt actuate` as a process, between the real publisher and a pseudo-terminal."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from rtgdpt.control.standalone import ClockOffset, load_actuator
from rtgdpt.errors import InputError
from rtgdpt.messaging.keys import make_keys
from tests.support.actuators import ScriptedService, SerialDevice, until

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals on this system")

CONFIG = Path(__file__).parents[2] / "config"
ACTUATE = [sys.executable, "-m", "rtgdpt", "actuate"]


@pytest.fixture
def board(tmp_path):
    with SerialDevice(tmp_path / "tty", lambda line: b"OK\r\n") as device:
        yield device


@contextmanager
def actuate(folder, service, board, timeout_s=30, subscribe=""):
    """Runs the shipped example. `.said()` is its output so far."""
    text = (CONFIG / "ttl-line.toml").read_text()
    for old, new in [
        ("[subscribe]", f"[subscribe]\n{subscribe}"),
        ("tcp://127.0.0.1:5556", service.endpoint),
        ("/dev/serial/by-id/your-board", board.port),
        ("settle_s = 2.0", "settle_s = 0"),
        ("timeout_s = 1.0", f"timeout_s = {timeout_s}"),
    ]:
        assert old in text
        text = text.replace(old, new)
    (folder / "ttl.toml").write_text(text)
    with (
        (folder / "output").open("w") as output,
        subprocess.Popen([*ACTUATE, folder / "ttl.toml"], stdout=output, stderr=output) as process,
    ):
        process.said = (folder / "output").read_text
        try:
            yield process
        finally:
            process.kill()


def arm(service, board):
    service.fields["arm_count"] = service.fields.get("arm_count", 0) + 1
    service.pass_frames(5)
    return board.last == "H"


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_it_follows_the_state_without_any_event_and_ends_safe(tmp_path, board, ending):
    with ScriptedService(active=True) as service, actuate(tmp_path, service, board) as process:
        until(lambda: board.last == "H")
        service.fields["active"] = False
        until(lambda: board.last == "L")
        service.fields["active"] = True
        until(lambda: board.last == "H")
        process.send_signal(getattr(signal, ending))
        assert process.wait(30) == 0
    assert board.lines[0] == board.last == "L"
    assert process.said().count("sent 'H' (active)") == 2


def test_a_lost_device_returns_safe_and_stays_so_until_armed(tmp_path, board):
    with ScriptedService(active=True) as service, actuate(tmp_path, service, board) as process:
        until(lambda: board.last == "H")
        board.unplug()
        until(lambda: "FAULT" in process.said())
        board.lines.clear()
        board.plug()
        until(lambda: len(board.lines) >= 5)
        assert set(board.lines) == {"L"}
        until(lambda: arm(service, board))

        board.unplug()
        process.terminate()
        assert process.wait(30) == 1
    assert "may NOT be in its safe state" in process.said()
    assert "Traceback" not in process.said()


def test_a_vanished_service_leaves_it_safe_and_its_successor_does_not_arm_it(tmp_path, board):
    with ScriptedService(active=True) as first, actuate(tmp_path, first, board, timeout_s=1) as process:
        until(lambda: arm(first, board))
        first.__exit__()
        until(lambda: board.last == "L" and "no data newer than 1 s" in process.said())
        board.lines.clear()
        with ScriptedService(first.endpoint, "second run", active=True) as second:
            second.pass_frames(60)
            assert set(board.lines) == {"L"}
            until(lambda: arm(second, board))


def test_a_backlog_does_not_hide_that_it_was_suspended(tmp_path, board):
    with ScriptedService(active=True) as service, actuate(tmp_path, service, board, timeout_s=0.5) as process:
        until(lambda: arm(service, board))
        process.send_signal(signal.SIGSTOP)
        service.pass_frames(70)
        process.send_signal(signal.SIGCONT)
        until(lambda: board.last == "L" and "FAULT" in process.said())


def test_it_follows_a_service_that_publishes_with_keys(tmp_path, board):
    client = make_keys(tmp_path / "keys", "bench")
    with (
        ScriptedService(keys=tmp_path / "keys", active=True) as service,
        actuate(tmp_path, service, board, subscribe=f"keys = '{client}'"),
    ):
        until(lambda: board.last == "H")
    assert board.lines[0] == "L"


def test_check_accepts_the_example_without_its_hardware():
    result = subprocess.run([*ACTUATE, "--check", CONFIG / "ttl-line.toml"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_wrong_file_or_name_is_explained(tmp_path):
    assert load_actuator(CONFIG / "function-generator.toml", "piezo-pi")[1].pi.setpoint == 0.8
    for name in (None, "pump"):
        with pytest.raises(InputError, match="piezo, piezo-pi"):
            load_actuator(CONFIG / "function-generator.toml", name)
    (tmp_path / "run.toml").write_text('[camera]\nkind = "simulated"\n[tracking]\ncalibration = "m.npz"\n')
    with pytest.raises(InputError, match="starts its actuators itself"):
        load_actuator(tmp_path / "run.toml", None)


@pytest.mark.parametrize("drift", [-5e-4, 0, 5e-4])
def test_another_computers_clock_is_followed_and_a_delay_still_shows(drift):
    clock = ClockOffset()
    for second in range(10_000):
        clock.update("run", second, 7000 + second * (1 + drift))
    late_s = 7000 + 10_000 * (1 + drift) + 3
    clock.update("run", 10_000, late_s)
    assert late_s - (10_000 + clock.offset_s) == pytest.approx(3, abs=0.01)
