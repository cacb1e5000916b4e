"""The write-only three-wire bus: clock, data and an active-low enable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ccd_instruments.drivers.mpsse import DATA_LINE, SHORTEST_PIN_COMMAND_S, MpssePort


@dataclass(frozen=True)
class ThreeWireBus:
    port: MpssePort
    enable_line: int
    trailing_clocks: int
    # A line pulsed after each word, for chips that load their registers on it.
    strobe_line: int | None
    # False leaves the enable line HIGH, as when the word is for another chip.
    selects: bool = True

    def write(
        self, bits: Sequence[bool], limit_hz: float, followers: Sequence[Sequence[bool]] = ()
    ) -> float:
        """Send whole words as one frame, so USB's gaps fall between them. Returns the real rate."""
        hz = self.port.set_rate(limit_hz)
        half_period = min(math.ceil(0.5 / hz / SHORTEST_PIN_COMMAND_S), 20)
        self._add_word(bits, half_period)
        for follower in followers:
            self.port.set_lines({self.enable_line: True}, 2 * half_period)
            self._add_word(follower, half_period)
        self.port.run()
        return hz

    def _add_word(self, bits: Sequence[bool], half_period: int) -> None:
        port = self.port
        port.set_lines({self.enable_line: not self.selects}, half_period)
        port.clock_out(bits)
        port.set_lines({DATA_LINE: False}, half_period)
        port.set_lines({self.enable_line: True}, half_period)
        port.clock_out([False] * self.trailing_clocks)
        if self.strobe_line is not None:
            idle = bool(port.levels >> self.strobe_line & 1)
            port.set_lines({self.strobe_line: not idle}, half_period)
            port.set_lines({self.strobe_line: idle})
