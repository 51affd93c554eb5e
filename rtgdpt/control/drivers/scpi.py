"""An SCPI instrument, through PyVISA."""

import re

import pyvisa
from pyvisa import rname
from pyvisa.constants import Parity, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument, TCPIPSocket

from rtgdpt.control.actuator_settings import ScpiActuator
from rtgdpt.errors import InputError

ERROR_QUERY = "SYST:ERR?"
# 0,"No error" by the standard. Others leave out the comma or the number, or repeat the question first.
NO_ERROR = re.compile(
    r"\s*(:?syst\S*\s+)?([+-]?0+\s*([,;:]|$|\s[\"'a-z])|\"?no errors?\"?\s*$)", re.IGNORECASE
)
MAX_ANSWER_BYTES = 1 << 16
PARITIES = {"N": Parity.none, "E": Parity.even, "O": Parity.odd, "M": Parity.mark, "S": Parity.space}
QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")


class ScpiInstrument:
    def __init__(self, settings: ScpiActuator) -> None:
        self._settings = settings
        self._instrument: MessageBasedResource | None = None
        self._knows_answer_end = True
        parsed = None
        if "::" in settings.resource:  # anything else is an alias, which only the VISA library knows
            try:
                parsed = rname.parse_resource_name(settings.resource)
            except ValueError as error:
                raise InputError(f"resource: {error}; write it like TCPIP::HOST::5025::SOCKET") from None
        try:
            self._manager = pyvisa.ResourceManager(settings.library)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f'cannot load the VISA library {settings.library!r}: {cause}; library = "@py" needs no other'
            ) from None
        if parsed and type(self._manager.visalib).__module__.startswith("pyvisa_py"):
            _require_link(parsed)

    def open(self) -> None:
        settings = self._settings
        timeout_ms = round(settings.device_timeout_s * 1000)
        resource = self._manager.open_resource(settings.resource, open_timeout=timeout_ms)
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise OSError(f"{settings.resource} takes no text commands")
        self._instrument = resource
        resource.timeout = timeout_ms
        resource.write_termination = settings.line_end
        resource.read_termination = "\n"
        # Other links mark the end of an answer themselves.
        self._knows_answer_end = not isinstance(resource, SerialInstrument | TCPIPSocket)
        if isinstance(resource, SerialInstrument):
            _set_line(resource, settings)
        if settings.check_errors:
            resource.write("*CLS")  # errors from before are not ours

    def send(self, command: str) -> None:
        instrument, settings = self._connected(), self._settings
        is_query = "?" in QUOTED.sub("", command)
        if settings.check_errors and not is_query and settings.resource.upper().endswith("::SOCKET"):
            # As two writes, the second would wait some 40 ms for the first one's TCP acknowledgement.
            instrument.write(command + settings.line_end + ERROR_QUERY)
            self._require_no_error(self._answer())
            return
        instrument.write(command)
        if is_query:
            self._answer()  # left unread, it would pass for the answer to the next query
        self.check()

    def check(self) -> None:
        if self._settings.check_errors:
            self._connected().write(ERROR_QUERY)
            self._require_no_error(self._answer())

    def close(self) -> None:
        instrument, self._instrument = self._instrument, None
        if instrument is not None:
            instrument.close()

    def _answer(self) -> str:
        """The first is read byte by byte, to learn whether this instrument ends its answers in CR or LF."""
        instrument = self._connected()
        if self._knows_answer_end:
            return instrument.read_raw().decode("latin-1")
        text = ""
        while not (text.strip() and text[-1] in "\r\n"):
            if len(text) > MAX_ANSWER_BYTES:
                raise OSError("the instrument's answer does not end; check baud and framing")
            text += instrument.read_bytes(1).decode("latin-1")
        # Where both come, the LF is left for the next answer to start with.
        instrument.read_termination, self._knows_answer_end = text[-1], True
        return text

    def _connected(self) -> MessageBasedResource:
        if self._instrument is None:
            raise OSError("the instrument is not open")
        return self._instrument

    @staticmethod
    def _require_no_error(answer: str) -> None:
        if not NO_ERROR.match(answer):
            raise OSError(f"the instrument reports {answer.strip()[:200]!r}")


def _set_line(port: SerialInstrument, settings: ScpiActuator) -> None:
    """What is not given stays as the VISA library has it."""
    if settings.baud:
        port.baud_rate = settings.baud
    if settings.framing:
        bits, parity, stop_bits = list(settings.framing)
        port.data_bits, port.parity = int(bits), PARITIES[parity]
        port.stop_bits = StopBits.one if stop_bits == "1" else StopBits.two


def _require_link(resource: rname.ResourceName) -> None:
    """PyVISA-py needs a further package for each kind of link, and would say so only on connecting."""
    from pyvisa_py.sessions import Session

    issues = dict(Session.iter_session_classes_issues())
    if issue := issues.get((resource.interface_type_const, resource.resource_class)):
        hint = ' `pip install ".[visa]"` brings it.' * (resource.interface_type in ("USB", "ASRL"))
        raise InputError(f"resource: {' '.join(issue.split())[:300].rstrip('.')}.{hint}")
