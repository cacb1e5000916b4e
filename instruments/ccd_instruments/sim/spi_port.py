"""The chip's end of an SPI bus, decoding raw pin edges."""

from collections.abc import Callable, Iterator, Mapping

from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.elements import GND, Branch, resistor
from ccd_instruments.sim.serial_port import BusPort

_OUTPUT_OHMS = 100.0


class SpiPort(BusPort):
    """A word is an address, then data, highest bit first. `read_mask` in the address asks to read.

    `pins` are the select, the clock, data in, data out and the rail that feeds data out. `widths`
    gives, by address, the data bits of each register that is not `data_bits` wide.
    """

    def __init__(
        self,
        chip: Chip,
        pins: tuple[str, str, str, str, str],
        read: Callable[[int], int],
        write: Callable[[int, int], None],
        *,
        address_bits: int = 8,
        data_bits: int = 8,
        read_mask: int = 0x80,
        mode: int = 0,
        widths: Mapping[int, int] | None = None,
    ) -> None:
        super().__init__(chip)
        self._select, self._clock, self._data_in, self._data_out, self._rail = pins
        self._read, self._write = read, write
        self._address_bits, self._data_bits, self._read_mask = address_bits, data_bits, read_mask
        self._usual_bits, self._widths = data_bits, widths or {}
        self._samples_on_rising = mode in (0, 3)
        self._shifted = self._count = 0
        self._reply: int | None = None
        self._driving: bool | None = None

    def edge(self, pin: str, high: bool, fastest_hz: float) -> None:
        if pin == self._select:
            whole = self._count == self._address_bits + self._data_bits
            writes = high and whole and self._reply is None
            if writes and (word := self.taken(*divmod(self._shifted, 1 << self._data_bits))):
                self._write(*word)
            self._begin()
        elif pin == self._clock and not self._chip.level[self._select]:
            if high != self._samples_on_rising:
                place = self._address_bits + self._data_bits - 1 - self._count
                if self._reply is not None and place >= 0:
                    self._driving = bool(self._reply >> place & 1)
            elif self.keeps_up(fastest_hz):
                self._shifted = self._shifted << 1 | self._chip.level[self._data_in]
                self._count += 1
                if self._count == self._address_bits:
                    address = self._shifted & ~self._read_mask
                    self._data_bits = self._widths.get(address, self._usual_bits)
                    if self._shifted & self._read_mask:
                        self._reply = self._read(address)

    def drive(self) -> Iterator[Branch]:
        """Data out, for the model's `behaviour`."""
        if self._driving is not None:
            yield resistor(self._data_out, self._rail if self._driving else GND, _OUTPUT_OHMS)

    def _begin(self) -> None:
        self._shifted = self._count = 0
        self._reply = self._driving = None
