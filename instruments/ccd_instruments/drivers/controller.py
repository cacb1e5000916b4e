"""The fixture's controller: an FT2232H with fast lines on port A and a shift register on port B.

The use of port B's lines is this project's own design.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import usb.util

from ccd_instruments.drivers.link import Trace
from ccd_instruments.drivers.mpsse import (
    ADAPTER,
    CLOCK_LINE,
    DATA_LINE,
    FT232H,
    FT4232H,
    MpssePort,
    find_adapter,
)
from ccd_instruments.errors import InstrumentError

LATCH_LINE, DISABLE_LINE, LID_LINE, BUTTON_LINE, POWERED_LINE, FIRST_STRAP_LINE = 3, 4, 5, 6, 7, 8
_CHAIN_HZ = 1e6


class FixtureInputs(NamedTuple):
    lid_closed: bool
    button_pressed: bool
    # The power relay's spare contact. Opening the lid drops the relay until it is armed again.
    powered: bool
    straps: int


class Controller:
    def __init__(
        self,
        serial: str,
        backend: Any,
        fast_outputs: int,
        fast_levels: int,
        trace: Trace,
        has_chain: bool = True,
    ) -> None:
        """Without a chain only port A is used, so an FT232H will do."""
        self._has_chain = has_chain
        self._serial, self._backend = serial, backend
        self._device: Any = None
        self.fast = MpssePort(1, fast_outputs, fast_levels, trace)
        outputs = sum(1 << line for line in (CLOCK_LINE, DATA_LINE, LATCH_LINE, DISABLE_LINE))
        self._chain = MpssePort(2, outputs, 1 << DISABLE_LINE, trace)

    @property
    def is_open(self) -> bool:
        return self.fast.is_open and (self._chain.is_open or not self._has_chain)

    def open(self) -> str:
        """Open both ports with the level shifters disabled, and return the adapter's serial."""
        self.close()
        self._device = find_adapter(self._serial, self._backend)
        if self._device.idProduct == FT4232H:
            raise InstrumentError(ADAPTER, "an FT4232H has 8 lines a port, not 16; use an FT2232H")
        if self._device.idProduct == FT232H and self._has_chain:
            raise InstrumentError(ADAPTER, "an FT232H has one port, not two; use an FT2232H")
        # Port B goes first: it disables the shifters, and opening a port moves its lines.
        self._chain.levels = 1 << DISABLE_LINE
        if self._has_chain:
            self._chain.open(self._device)
        self.fast.open(self._device)
        return str(self._device.serial_number or "")

    def close(self) -> None:
        self._chain.close()
        self.fast.close()
        device, self._device = self._device, None
        if device is not None:
            with suppress(OSError):
                usb.util.dispose_resources(device)

    def load_chain(self, outputs: Sequence[bool]) -> None:
        """Latch the shift register. `outputs[0]` is the output nearest the adapter."""
        port = self._chain
        port.set_rate(_CHAIN_HZ)
        port.clock_out(outputs[::-1])
        port.set_lines({DISABLE_LINE: False})
        port.set_lines({LATCH_LINE: True}, repeat=2)
        port.set_lines({LATCH_LINE: False})
        port.run()

    def read_inputs(self) -> FixtureInputs:
        lines = self._chain.run()
        # Switches pull their lines low, so a loose cable reads as lid open and not powered.
        lid, button, powered = (not lines >> n & 1 for n in (LID_LINE, BUTTON_LINE, POWERED_LINE))
        return FixtureInputs(lid, button, powered, lines >> FIRST_STRAP_LINE)
