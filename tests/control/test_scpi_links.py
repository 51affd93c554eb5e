"""SCPI instruments as they really answer, and on other links than a socket."""

import os
import subprocess
import sys
from contextlib import closing

import pytest
from pydantic import ValidationError

from rtgdpt.control.drivers import create_driver
from rtgdpt.control.drivers.scpi import NO_ERROR
from tests.support.actuators import SerialDevice, actuator_settings


@pytest.mark.parametrize(
    "answer", ['+0,"No error"\n', "0 No Error\n", "0\r", '\n0, "None"\r', "No error\n", ':SYST:ERR 0,"OK"\n']
)
def test_no_error(answer):
    assert NO_ERROR.match(answer)


@pytest.mark.parametrize(
    "answer", ["-113 Undefined header", '100,"No error handler"', "0.500", "01", "0 5", ""]
)
def test_an_error_or_the_answer_to_another_question(answer):
    assert not NO_ERROR.match(answer)


class SerialInstrument(SerialDevice):
    """It takes commands that end in CR."""

    def _take(self, data, write):
        super()._take(data.replace(b"\r", b"\n"), write)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals on this system")
@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n"])
def test_a_serial_instrument_at_its_own_speed_and_with_its_own_line_end(tmp_path, end):
    import termios

    def answer(line):
        error = b"-113 Undefined header" if "BAD" in device.lines[-2:] else b"0 No Error"
        return {"SYST:ERR?": error + end, "VOLT?": b"0.5" + end}.get(line)

    with SerialInstrument(tmp_path / "tty", answer) as device:
        table = {"resource": f"ASRL{device.port}::INSTR", "library": "@py", "line_end": "\r"}
        settings = actuator_settings(kind="scpi", baud=57600, framing="8N2", **table)
        with closing(create_driver(settings)) as driver:
            driver.open()
            for command in ("VOLT 1", "VOLT?", "OUTP ON"):
                driver.send(command)
            with pytest.raises(OSError, match="Undefined header"):
                driver.send("BAD")
            _, _, control, _, _, speed, _ = termios.tcgetattr(device.terminal)
    assert (speed, bool(control & termios.CSTOPB)) == (termios.B57600, True)


def test_a_speed_is_for_serial_resources():
    with pytest.raises(ValidationError, match="for a serial resource"):
        actuator_settings(kind="scpi", resource="TCPIP::localhost::INSTR", baud=9600)


@pytest.mark.parametrize("missing", [False, True])
def test_usb_is_installed_or_named(missing):
    program = f"""
import sys
sys.modules.update({{"usb": None}} if {missing} else {{}})
from rtgdpt.control.actuator_settings import ScpiActuator
from rtgdpt.control.drivers import check_actuator
check_actuator(ScpiActuator(
    kind="scpi", name="a", trigger="b", safe="OFF", active="ON", library="@py", resource="USB::1::2::X"
))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (bool(result.returncode), 'pip install ".[visa]"' in result.stderr) == (missing, missing)
