"""The chip's end of a three-wire bus, decoding raw pin edges."""

from typing import ClassVar

from ccd_instruments.sim.chip import Chip


class BusPort:
    """What every bus has: a top speed, and registers that can be faulty."""

    FAULTS: ClassVar = {
        "ignores_writes": "no word on the bus has any effect",
        "bit_stuck_low:REGISTER:BIT": "a register bit is always 0",
        "bit_stuck_high:REGISTER:BIT": "a register bit is always 1",
        "codes_low:REGISTER:FIRST:LAST:BY": "a run of a register's codes act as lower ones",
    }

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._clocked_at = float("-inf")

    def keeps_up(self, fastest_hz: float) -> bool:
        """Take a clock edge. Above its top speed the port misses it; 0.1 % covers rounding."""
        period, self._clocked_at = self._chip.time - self._clocked_at, self._chip.time
        return period * fastest_hz > 0.999

    def taken(self, address: int, data: int) -> tuple[int, int] | None:
        """The register that a word reaches and what it then holds, or None if it is lost."""
        word = self._chip.as_heard(address, data)
        return word and (word[0], self.as_stored(*word))

    def as_stored(self, address: int, data: int) -> int:
        """A register's contents, given its faults."""
        for fault in self._chip.planted("codes_low"):
            faulty, first, last, by = map(int, fault)
            if faulty == address and first <= data <= last:
                data = max(data - by, 0)
        for register, bit in self._chip.planted("bit_stuck_low"):
            data &= ~((int(register) == address) << int(bit))
        for register, bit in self._chip.planted("bit_stuck_high"):
            data |= (int(register) == address) << int(bit)
        return data


class SerialPort(BusPort):
    """Shifts SDATA at each rising SCLK while SEN is LOW: address first, highest bit first."""

    FAULTS: ClassVar = {
        **BusPort.FAULTS,
        "always_enabled": "the bus also takes a whole word that comes while SEN is HIGH",
    }

    def __init__(self, chip: Chip, address_bits: int, data_bits: int, clocks_after: int) -> None:
        """A word is taken `clocks_after` falling SCLK edges after SEN rises."""
        super().__init__(chip)
        self._clocks_after = clocks_after
        self._data_bits, self._mask = data_bits, (1 << address_bits + data_bits) - 1
        self._shifted = self._overheard = 0
        self._clocks_left: int | None = None

    def edge(self, pin: str, high: bool, fastest_hz: float) -> tuple[int, int] | None:
        """Take an edge, and return an address and its data when one completes a word."""
        chip = self._chip
        if pin == "SEN":
            self._clocks_left = self._clocks_after if high else None
            self._overheard = 0
        elif pin == "SCLK" and high and (not chip.level["SEN"] or chip.planted("always_enabled")):
            if self.keeps_up(fastest_hz):
                self._shifted = (self._shifted << 1 | chip.level["SDATA"]) & self._mask
            self._overheard += chip.level["SEN"]
            if self._overheard == self._mask.bit_length():
                self._overheard = self._clocks_left = 0
        elif pin == "SCLK" and not high and self._clocks_left:
            self._clocks_left -= 1
        if self._clocks_left != 0:
            return None
        self._clocks_left = None
        return self.taken(*divmod(self._shifted, 1 << self._data_bits))
