"""One MPSSE port of an FTDI adapter, driven with raw commands through pyftdi."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import usb.core
import usb.util
from pyftdi.ftdi import Ftdi

from ccd_instruments.drivers.link import Trace
from ccd_instruments.errors import InstrumentError

ADAPTER = "adapter"
CLOCK_LINE, DATA_LINE, REPLY_LINE = 0, 1, 2

FT232H, FT4232H = 0x6014, 0x6011
_VENDOR, _PRODUCTS = 0x0403, (0x6010, FT4232H, FT232H)
_BASE_HZ = 30e6
_SET_LOW, _READ_LOW, _SET_HIGH, _READ_HIGH, _SEND_NOW = 0x80, 0x81, 0x82, 0x83, 0x87
_FAST_BASE, _DIVISOR = 0x8A, 0x86
_BITS_OUT_ON_RISING, _BITS_OUT_ON_FALLING = 0x12, 0x13
_BITS_IN_ON_RISING, _BITS_IN_ON_FALLING = 0x22, 0x26
_THREE_PHASE, _NO_THREE_PHASE, _NO_ADAPTIVE_CLOCK = 0x8C, 0x8D, 0x97
SHORTEST_PIN_COMMAND_S = 50e-9
_BAD_OPCODE, _BAD_OPCODE_REPLY = 0xAB, b"\xfa\xab"
_REPLY_TIMEOUT_S = 0.5
_REMEDY = "check its USB cable and its serial in station.toml"


def rate_at_most(limit_hz: float) -> float:
    """The fastest clock that is within a limit. pyftdi would round to the nearest, even upward."""
    return _BASE_HZ / math.ceil(_BASE_HZ / limit_hz - 1e-9)


def real_rate(limit_hz: float, three_phase: bool) -> float:
    hz = rate_at_most(limit_hz)
    return hz * 2 / 3 if three_phase else hz


def list_adapters(backend: Any = None) -> list[Any]:
    devices = usb.core.find(find_all=True, backend=backend, idVendor=_VENDOR)
    adapters = [device for device in devices if device.idProduct in _PRODUCTS]
    return [one for one in adapters if not any(_is_port_of(other, one) for other in adapters)]


def _is_port_of(whole: Any, device: Any) -> bool:
    """Windows may list an adapter once whole, and once more for each of its ports."""
    same_place = (device.bus, device.address) == (whole.bus, whole.address)
    return device is not whole and same_place and _port_count(device) < _port_count(whole)


def _port_count(device: Any) -> int:
    try:
        return max(int(configuration.bNumInterfaces) for configuration in device)
    except (OSError, ValueError, NotImplementedError):
        return 0


def find_adapter(serial: str, backend: Any = None) -> Any:
    """The USB device with this serial, or the only one. pyftdi's URLs take 007 for an index."""
    try:
        adapters = list_adapters(backend)
        serials = [_serial_of(device) for device in adapters]
    except usb.core.NoBackendError:
        raise InstrumentError(ADAPTER, "libusb is missing; install libusb 1.0") from None
    except (OSError, ValueError) as error:
        raise InstrumentError(ADAPTER, f"USB cannot be searched ({error}); {_REMEDY}") from None
    matches = [d for d, found in zip(adapters, serials, strict=True) if serial in ("", found)]
    if len(matches) != 1:
        seen = ", ".join(found or "one that cannot be opened" for found in serials) or "none"
        wanted = f"with serial {serial!r}" if serial else "alone"
        raise InstrumentError(ADAPTER, f"no FTDI adapter {wanted} (found: {seen}); {_REMEDY}")
    return matches[0]


def _serial_of(device: Any) -> str:
    try:
        return str(usb.util.get_string(device, device.iSerialNumber) or "")
    except (OSError, ValueError, NotImplementedError):
        return ""  # Someone else's adapter may be closed to us without being our concern.


class MpssePort:
    """Builds a frame of pin and clock commands, then `run` sends it in one USB transfer."""

    def __init__(self, number: int, outputs: int, levels: int, trace: Trace) -> None:
        self.number, self.outputs, self.levels = number, outputs, levels
        self._trace, self._label = trace, f"{ADAPTER}.{'AB'[number - 1]}"
        self._ftdi: Ftdi | None = None
        self._frame = bytearray()
        self._hz, self._three_phase = 0.0, False
        # How many bits each read of the frame takes, and the bits that the last frame read.
        self._reads: list[int] = []
        self.received: list[bool] = []

    @property
    def is_open(self) -> bool:
        return self._ftdi is not None

    def open(self, device: Any) -> None:
        self.close()
        self._trace(self._label, "+", f"{self.outputs:04x} {self.levels:04x}")
        self._ftdi, self._hz, self._three_phase = Ftdi(), 0.0, False
        with self._io() as ftdi:
            ftdi.open_mpsse_from_device(device, self.number, self.outputs, self.levels, 1e6, 1)
        # pyftdi's own check of the engine cannot fail, so provoke a known reply.
        probe = bytes((_NO_THREE_PHASE, _NO_ADAPTIVE_CLOCK, _BAD_OPCODE, _SEND_NOW))
        if self.transfer(probe) != _BAD_OPCODE_REPLY:
            raise self._lost("does not answer as an MPSSE engine")

    def close(self) -> None:
        ftdi, self._ftdi = self._ftdi, None
        self._frame.clear()
        self._reads.clear()
        if ftdi is not None:
            with suppress(OSError, ValueError):
                ftdi.close()

    def set_rate(self, limit_hz: float, three_phase: bool = False) -> float:
        """Returns the real rate. Three-phase clocking holds data for another half period."""
        if three_phase != self._three_phase:
            self._frame.append(_THREE_PHASE if three_phase else _NO_THREE_PHASE)
            self._three_phase = three_phase
        hz = rate_at_most(limit_hz)
        if hz != self._hz:
            divisor = round(_BASE_HZ / hz) - 1
            self._frame += bytes((_FAST_BASE, _DIVISOR)) + divisor.to_bytes(2, "little")
            self._hz = hz
        return real_rate(limit_hz, three_phase)

    def set_lines(self, levels: dict[int, bool], repeat: int = 1) -> None:
        """Set lines. Repeating the command holds them for longer, 50 ns or more each time."""
        for line, high in levels.items():
            self.levels = self.levels & ~(1 << line) | high << line
        for _ in range(repeat):
            if any(line < 8 for line in levels):
                self._frame += bytes((_SET_LOW, self.levels & 0xFF, self.outputs & 0xFF))
            if any(line >= 8 for line in levels):
                self._frame += bytes((_SET_HIGH, self.levels >> 8, self.outputs >> 8))

    def hold_lines(self, levels: dict[int, bool]) -> None:
        """Set lines, and keep them so for half a period of the clock."""
        self.set_lines(levels, math.ceil(0.5 / self._hz / SHORTEST_PIN_COMMAND_S))

    def release_data_line(self) -> None:
        self.outputs &= ~(1 << DATA_LINE)
        self.set_lines({DATA_LINE: True})

    def take_data_line(self, high: bool) -> None:
        self.outputs |= 1 << DATA_LINE
        self.set_lines({DATA_LINE: high})

    def clock_in(self, count: int, on_falling: bool = False) -> None:
        """Clock bits in from the reply line. They are in `received` once the frame has run."""
        opcode = _BITS_IN_ON_FALLING if on_falling else _BITS_IN_ON_RISING
        for start in range(0, count, 8):
            self._reads.append(min(count - start, 8))
            self._frame += bytes((opcode, self._reads[-1] - 1))

    def clock_out(self, bits: Sequence[bool], on_rising: bool = False) -> None:
        """Clock exactly these bits. They change on the falling edge, unless `on_rising`."""
        opcode = _BITS_OUT_ON_RISING if on_rising else _BITS_OUT_ON_FALLING
        for start in range(0, len(bits), 8):
            group = bits[start : start + 8]
            byte = sum(bit << (7 - place) for place, bit in enumerate(group))
            self._frame += bytes((opcode, len(group) - 1, byte))

    def run(self) -> int:
        """Send the frame and return all 16 lines as read afterwards, which proves that it ran."""
        frame, self._frame = self._frame + bytes((_READ_LOW, _READ_HIGH, _SEND_NOW)), bytearray()
        reads, self._reads = self._reads, []
        reply = self.transfer(bytes(frame), len(reads) + 2)
        self.received = [
            bool(byte >> place & 1)
            for byte, count in zip(reply[:-2], reads, strict=True)
            for place in reversed(range(count))
        ]
        lines = int.from_bytes(reply[-2:], "little")
        if (lines ^ self.levels) & self.outputs & ~(1 << DATA_LINE):
            raise self._lost("does not hold its lines as they were set")
        return lines

    def transfer(self, frame: bytes, count: int = 2) -> bytes:
        """Send a frame as it is, and read `count` bytes."""
        self._trace(self._label, ">", frame.hex(" "))
        with self._io() as ftdi:
            ftdi.write_data(frame)
            deadline, reply, late = time.monotonic() + _REPLY_TIMEOUT_S, bytearray(), False
            # The last read begins after the deadline, so a computer that stalls loses no reply.
            while len(reply) < count and not late:
                late = time.monotonic() > deadline
                reply += ftdi.read_data_bytes(count - len(reply))
        self._trace(self._label, "<", reply.hex(" "))
        if len(reply) < count:
            raise self._lost("did not answer")
        return bytes(reply)

    @contextmanager
    def _io(self) -> Iterator[Ftdi]:
        if self._ftdi is None:
            raise self._lost("is not open")
        try:
            yield self._ftdi
        except (OSError, ValueError, NotImplementedError) as error:
            raise self._lost(f"failed ({error})") from None

    def _lost(self, what: str) -> InstrumentError:
        self.close()
        self._trace(self._label, "!", what)
        return InstrumentError(ADAPTER, f"the FTDI adapter {what}; {_REMEDY}")
