"""The chip's end of an I²C bus, decoding raw pin edges."""

from collections.abc import Callable, Generator, Iterator

from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.elements import GND, Branch, resistor
from ccd_instruments.sim.serial_port import BusPort

_SINK_OHMS = 60.0
Clocks = Generator[bool, bool, int]
"""For each clock, yields whether to leave SDA HIGH and is sent the level that SDA had."""


class I2cPort(BusPort):
    """A write is a register's address, then its data, highest byte first. A read gives that data.

    `pins` are the clock and the data line.
    """

    def __init__(
        self,
        chip: Chip,
        pins: tuple[str, str],
        read: Callable[[int], int],
        write: Callable[[int, int], None],
        *,
        device_address: int,
        address_bits: int = 8,
        data_bits: int = 8,
    ) -> None:
        super().__init__(chip)
        self._clock, self._data = pins
        self._read, self._write, self._device_address = read, write, device_address
        self._address_bytes, self._data_bytes = address_bits // 8, data_bits // 8
        self._register = 0
        self._transaction: Clocks | None = None
        self._sampled: bool | None = None
        self._released = True

    def edge(self, pin: str, high: bool, fastest_hz: float) -> None:
        level = self._chip.level
        if pin == self._data and level[self._clock]:  # A start, or a stop.
            self._transaction, self._sampled = None if high else self._serve(), None
            self._released = self._transaction is None or next(self._transaction)
        elif pin == self._clock and high:
            self._sampled = level[self._data]
        elif pin == self._clock and self._transaction and self._sampled is not None:
            try:
                if self.keeps_up(fastest_hz):
                    self._released = self._transaction.send(self._sampled)
            except StopIteration:
                self._transaction, self._released = None, True

    def drive(self) -> Iterator[Branch]:
        """The open-drain output, for the model's `behaviour`."""
        if not self._released:
            yield resistor(self._data, GND, _SINK_OHMS)

    def _serve(self) -> Clocks:
        address, reading = divmod((yield from _receive_byte()), 2)
        if address != self._device_address:
            return 0
        yield False
        if reading:
            for byte in self._read(self._register).to_bytes(self._data_bytes):
                for place in range(7, -1, -1):
                    yield bool(byte >> place & 1)
                if (yield True):
                    break
            return 0
        self._register = yield from _receive(self._address_bytes)
        data = yield from _receive(self._data_bytes)
        if word := self.taken(self._register, data):
            self._write(*word)
        return 0


def _receive_byte() -> Clocks:
    byte = 0
    for _ in range(8):
        byte = byte << 1 | (yield True)
    return byte


def _receive(count: int) -> Clocks:
    """Take bytes, and acknowledge each."""
    value = 0
    for _ in range(count):
        value = value << 8 | (yield from _receive_byte())
        yield False
    return value
