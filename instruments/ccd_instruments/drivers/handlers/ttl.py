"""A handler's parallel port, on an FTDI adapter of its own.

Whenever the adapter is reset, opened or unplugged, its lines float high. High is therefore idle
for active-low lines, and it disables the buffer through which active-high lines must pass.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import usb.util

from ccd_instruments.drivers.link import Trace
from ccd_instruments.drivers.mpsse import ADAPTER, MpssePort, find_adapter
from ccd_instruments.errors import InstrumentError
from ccd_instruments.handler import HANDLER, WENT_ON, Handler, Loaded, News, Released

# D0 to D7 are the sort lines, and C0 to C2 these.
WAITING_LINE, END_LINE, DISABLE_LINE = 8, 9, 10
_SORT_LINES, _LOOK_S = 8, 0.002


class TtlLines(NamedTuple):
    waiting_high: bool = False
    sort_high: bool = False
    # 0 for a line to each bin; or else the bin is a binary number on so many lines.
    binary_lines: int = 0
    setup_s: float = 0.002
    pulse_s: float = 0.01


class TtlHandler(Handler):
    """Its start is a level that lasts until the sort, since polling over USB can miss a pulse."""

    def __init__(
        self, serial: str, backend: Any, lines: TtlLines, timeout_s: float, trace: Trace
    ) -> None:
        super().__init__(serial)
        self._backend, self._lines, self._timeout_s = backend, lines, timeout_s
        self.highest_bin = 2**lines.binary_lines - 1 if lines.binary_lines else _SORT_LINES
        self._idle = {**self._pattern(0), END_LINE: not lines.sort_high, DISABLE_LINE: True}
        self._port = MpssePort(1, sum(1 << line for line in self._idle), 0, trace)
        self._device: Any = None
        self._holds_chip = False

    def open(self) -> None:
        self.close()
        self._port.levels = sum(high << line for line, high in self._idle.items())
        with _as_handler():
            self._device = find_adapter(self.address, self._backend)
            self._port.open(self._device)

    def close(self) -> None:
        self._port.close()
        device, self._device, self._holds_chip = self._device, None, False
        if device is not None:
            with suppress(OSError):
                usb.util.dispose_resources(device)

    def poll(self, ready: bool) -> News | None:
        # A start is read twice, against spikes. One glimpse of a chip's leaving is enough.
        reads = 1 if self._holds_chip else 2
        if any(self._is_waiting() == self._holds_chip for _ in range(reads)):
            return None
        self._holds_chip = not self._holds_chip
        return Loaded({1: ""}) if self._holds_chip else Released()

    def sort(self, bins: Mapping[int, int]) -> None:
        lines = self._lines
        if not self._is_waiting():
            raise InstrumentError(HANDLER, WENT_ON)
        self._drive(self._pattern(bins[1] if lines.binary_lines else 1 << bins[1] - 1))
        taken = False
        for levels, seconds in (
            ({DISABLE_LINE: False}, lines.setup_s),
            ({END_LINE: lines.sort_high}, lines.pulse_s),
            ({END_LINE: not lines.sort_high}, lines.setup_s),
        ):
            taken |= not self._drive(levels)
            taken |= self._watch(seconds, until_taken=False)
        self._drive({DISABLE_LINE: True})
        self._drive(self._idle)
        if not (taken or self._watch(self._timeout_s, until_taken=True)):
            raise InstrumentError(HANDLER, "still waits after its sort; check the sort lines")
        self._holds_chip = False

    def _watch(self, seconds: float, until_taken: bool) -> bool:
        """Whether the handler was seen to stop waiting, which is how it acknowledges a sort."""
        deadline, taken = time.monotonic() + seconds, False
        while True:
            late = time.monotonic() > deadline
            taken |= not self._is_waiting()
            if late or (taken and until_taken):
                return taken
            time.sleep(_LOOK_S)

    def _pattern(self, active: int) -> dict[int, bool]:
        return {n: bool(active >> n & 1) == self._lines.sort_high for n in range(_SORT_LINES)}

    def _is_waiting(self) -> bool:
        return self._drive({})

    def _drive(self, levels: dict[int, bool]) -> bool:
        """Set lines and read them back. Returns whether the handler waits for a sort."""
        port = self._port
        with _as_handler():
            port.set_lines(levels)
            read = port.run()
        if (read ^ port.levels) & port.outputs:
            raise InstrumentError(HANDLER, "a sort line is shorted; check the cable")
        return bool(read >> WAITING_LINE & 1) == self._lines.waiting_high


@contextmanager
def _as_handler() -> Iterator[None]:
    """Name the handler in an error, so that nobody looks at the fixture's adapter."""
    try:
        yield
    except InstrumentError as error:
        raise InstrumentError(HANDLER, str(error).removeprefix(f"{ADAPTER}: ")) from None
