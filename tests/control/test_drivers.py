import os
import sys
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import pyvisa
from msgspec import to_builtins
from pydantic import ValidationError

from rtgdpt.control.actuator import Actuator
from rtgdpt.control.drivers import check_actuator, create_driver
from rtgdpt.errors import InputError
from tests.support.actuators import (
    SerialDevice,
    SocketInstrument,
    actuator_settings,
    particles_message,
    until,
)

HERE = Path(__file__).parent
SIMULATED = {"resource": "TCPIP::localhost::INSTR", "library": f"{HERE / 'generator.yaml'}@sim"}
needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals on this system")


@contextmanager
def opened(**table):
    with closing(create_driver(actuator_settings(**table))) as driver:
        driver.open()
        yield driver


@needs_pty
def test_serial_sends_exact_bytes_at_the_given_speed(tmp_path):
    import termios

    with (
        SerialDevice(tmp_path / "tty") as device,
        opened(kind="serial", port=device.port, baud=115200, line_end="\r") as driver,
    ):
        driver.send("\u00a0\u0001\u0000\u00ff")
        until(lambda: device.received == b"\xa0\x01\x00\xff\r")
        assert termios.tcgetattr(device.terminal)[5] == termios.B115200


@needs_pty
def test_serial_needs_the_reply_to_this_very_command(tmp_path):
    answers = {"ON": b"ON\r\nOK\r\nOK\r\n", "BAD": b"ERROR\r\n"}
    with (
        SerialDevice(tmp_path / "tty", answers.get) as device,
        opened(kind="serial", port=device.port, reply="OK", device_timeout_s=0.5) as driver,
    ):
        driver.send("ON")
        with pytest.raises(OSError, match="expected the reply 'OK', got 'ERROR"):
            driver.send("BAD")


@needs_pty
def test_serial_port_has_one_user_and_its_loss_shows_while_idle(tmp_path):
    with SerialDevice(tmp_path / "tty") as device, opened(kind="serial", port=device.port) as driver:
        with pytest.raises(OSError, match="lock"), opened(kind="serial", port=device.port):
            pass
        driver.check()
        device.unplug()
        with pytest.raises(OSError, match="Input/output"):
            driver.check()


@needs_pty
def test_serial_device_that_stops_reading_times_out(tmp_path):
    with (
        SerialDevice(tmp_path / "tty") as device,
        opened(kind="serial", port=device.port, device_timeout_s=0.1) as driver,
    ):
        device.reading = False
        with pytest.raises(OSError, match="timeout"):
            driver.send("x" * 1_000_000)


def test_scpi_over_a_socket_checks_errors_and_keeps_answers_in_step():
    with SocketInstrument() as instrument:
        instrument.errors.append(b'-222,"Left from before"\n')
        with opened(kind="scpi", resource=instrument.resource, library="@py") as driver:
            for command in ("VOLT 1", "*OPC?", 'DISP:TEXT "ready?"'):
                driver.send(command)
            with pytest.raises(OSError, match="Undefined header"):
                driver.send("BAD")
            driver.check()
        assert instrument.commands == ["VOLT 1", "*OPC?", 'DISP:TEXT "ready?"', "BAD"]


def test_scpi_without_error_checks_sends_only_the_commands():
    with (
        SocketInstrument() as instrument,
        opened(kind="scpi", resource=instrument.resource, library="@py", check_errors=False) as driver,
    ):
        driver.check()
        driver.send("OUTP ON")
        until(lambda: instrument.received == b"OUTP ON\n")


def test_scpi_instrument_that_falls_silent_gets_the_safe_state_anyway():
    with SocketInstrument() as instrument:
        table = {"resource": instrument.resource, "library": "@py", "device_timeout_s": 0.5, "timeout_s": 60}
        with Actuator(actuator_settings(kind="scpi", **table), lambda report: None) as actuator:

            def last_command():
                actuator.step({"topic": "particles", "run_id": "run", **particles_message(active=True)})
                return instrument.commands[-1:]

            until(lambda: last_command() == ["ON"])
            instrument.mute = True
            until(lambda: last_command() == ["OFF"] and actuator.state == "fault")
            instrument.mute = False


def test_scpi_value_out_of_range_is_an_error():
    with opened(kind="scpi", **SIMULATED) as driver, pytest.raises(OSError, match="-100"):
        driver.send("VOLT 99.0")


@pytest.mark.parametrize(("index", "volts"), [(0, "0.500"), (1, "2.000")])
def test_the_example_drives_a_simulated_generator(index, volts):
    table = tomllib.loads((HERE.parents[1] / "config/function-generator.toml").read_text())["actuator"][index]
    if "pi" in table:
        table["pi"] |= {"slew_per_s": 1000, "kp": 100}
    reports = []
    settings = actuator_settings(**table | SIMULATED | {"timeout_s": 60})
    with Actuator(settings, lambda report: reports.append(to_builtins(report))) as actuator:

        def delivered():
            actuator.step({"topic": "particles", "run_id": "run", **particles_message(True, 0.0)})
            return reports[-1].get("holds") == "active" or reports[-1].get("output") == 2

        until(delivered)
    assert "OUTP ON" in [report.get("command") for report in reports]
    assert not any(report.get("fault") for report in reports)
    manager = pyvisa.ResourceManager(SIMULATED["library"])
    with manager.open_resource(
        SIMULATED["resource"], read_termination="\n", write_termination="\n"
    ) as generator:
        assert (generator.query("OUTP?"), generator.query("VOLT?")) == ("OFF", volts)


def test_a_labs_class_is_found_through_its_entry_point(tmp_path, monkeypatch):
    package = tmp_path / "lab_pumps-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-pumps\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(
        "[rtgdpt.actuators]\npump = tests.support.actuators:LoggingDriver\n"
    )
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    table = {"kind": "python", "driver": "pump", "options": {"path": tmp_path / "log"}}
    check_actuator(actuator_settings(**table))
    assert not (tmp_path / "log").exists()
    with opened(**table) as driver:
        driver.send("RUN")
    assert (tmp_path / "log").read_text() == "RUN\n"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"kind": "python", "driver": "pump"}, "no driver 'pump' is installed"),
        ({"kind": "python", "driver": "absent:Pump"}, "No module named 'absent'"),
        ({"kind": "python", "driver": "not a:name"}, "cannot load"),
        ({"kind": "python", "driver": "pathlib:Path"}, "open, send and close"),
        ({"kind": "python", "driver": "tests.support.actuators:LoggingDriver"}, "refuses its options.*path"),
        ({"kind": "scpi", "resource": "TCP::localhost", "library": "@py"}, "write it like"),
        ({"kind": "scpi", "resource": "ASRL1::INSTR", "library": "@absent"}, "cannot load the VISA library"),
    ],
)
def test_a_driver_that_cannot_be_built_names_the_cause(table, cause):
    with pytest.raises(InputError, match=f"actuator 'piezo': .*{cause}"):
        check_actuator(actuator_settings(**table))


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    monkeypatch.delitem(sys.modules, "rtgdpt.control.drivers.serial_line", raising=False)
    with pytest.raises(InputError, match="pip install pyserial"):
        check_actuator(actuator_settings(kind="serial", port="COM3"))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"safe": []}, "safe needs a command"),
        ({"safe": ""}, "at least 1 character"),
        ({"active": []}, "give the commands"),
        ({"active": "5 €"}, "no byte"),
        ({"framing": "8X1"}, "framing"),
        ({"timeout_s": float("inf")}, "timeout_s"),
    ],
)
def test_senseless_settings_name_their_cause(table, cause):
    with pytest.raises(ValidationError, match=cause):
        actuator_settings(kind="serial", port="COM3", **table)
