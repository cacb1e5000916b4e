"""The TDA9991HL's inputs at the edges of their ranges. Each works there, or does not."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import steps

from .converter import FAR_APART, REGULATORS, Converter
from .drivers import INPUT_OF

pytestmark = pytest.mark.needs("dmm", "switch")
# The adapter's first rate at or above the one that each corner must reach.
_BUS_HZ = {"3.6V": 30e6 / 7, "3.3V": 30e6 / 9, "3.0V": 30e6 / 12, "2.6V": 30e6 / 16}
_PATTERNS = (0b0101, 0b1010)
_NEAR_VOLTS = 0.5


class BusProbe:
    """The chip cannot be read back, so a word is judged by where it puts SH."""

    def __init__(self, dut: Dut, bench: Bench) -> None:
        self._dut, self._bench = dut, bench
        self._expected = [self._sh_after(code, nullcontext()) for code in _PATTERNS]

    def works(self, stress: Callable[[], AbstractContextManager[object]]) -> bool:
        step, (low, high) = REGULATORS["SH"].step_volts, self._expected
        return high - low > step and all(
            abs(self._sh_after(code, stress()) - volts) < step / 2
            for code, volts in zip(_PATTERNS, self._expected, strict=True)
        )

    def _sh_after(self, code: int, stress: AbstractContextManager[object]) -> Reading:
        # A garbled word could land in any latch, so the converter waits until they are mended.
        self._dut.drive(PWD=True)
        with stress:
            self._dut.program(sh_code=code)
        self.sent_hz = self._dut.last_bus_hz
        return Converter(self._dut, self._bench, vd2x=0, hfb_code=9, **FAR_APART).volts("SH")


def test_bus_at_full_speed(dut: Dut, bench: Bench, check: Check) -> None:
    """Serial bus at full speed."""
    bus = BusProbe(dut, bench)
    for corner in check.corners("bus_speed"):
        dut.set_rails(corner)
        works = bus.works(partial(dut.bus_rate, _BUS_HZ[corner]))
        check("bus_speed", bus.sent_hz if works else 0.0, "Hz", corner=corner)


def test_bus_enable(dut: Dut, bench: Bench, check: Check) -> None:
    """Serial bus ignores words while SEN is HIGH."""

    def program(code: int) -> None:
        dut.drive(PWD=True)  # A word that is taken amiss could land in any latch.
        dut.program(sh_code=code)

    def sh_volts() -> Reading:
        return Converter(dut, bench, vd2x=0, hfb_code=9, **FAR_APART).volts("SH")

    steps.bus_enable(dut, check, program, sh_volts, _PATTERNS)


def per_cent_that_works(dut: Dut, bench: Bench, bus: BusProbe, high: bool) -> float | None:
    """The fixture's margin for a level, as a share of VDDD, if every input takes it as that."""
    margin = partial(dut.margin, "high" if high else "low")
    if not bus.works(margin):
        return None
    converter = Converter(dut, bench)
    dut.drive(**dict.fromkeys(INPUT_OF.values(), not high))
    with margin() as volts:
        dut.drive(**dict.fromkeys(INPUT_OF.values(), high))
        errors = [converter.driver_error(pin, not high) for pin in INPUT_OF]
    dut.drive(PWD=not high)
    with margin():
        dut.drive(PWD=high)
        stopped = not converter.is_ready(within_s=0.0 if high else 0.1)
    followed = stopped == high and all(abs(error) < _NEAR_VOLTS for error in errors)
    return volts / dut.rails["VDDD"] * 100 if followed else None


def test_input_levels(dut: Dut, bench: Bench, check: Check) -> None:
    """Every logic input works at VIL and at VIH."""
    bus = BusProbe(dut, bench)
    if check.due("input_low"):
        check("input_low", per_cent_that_works(dut, bench, bus, high=False) or 0.0, "%")
    if check.due("input_high"):
        check("input_high", per_cent_that_works(dut, bench, bus, high=True) or math.inf, "%")


@pytest.mark.needs("smu")
def test_pwd_pull_down(dut: Dut, bench: Bench, check: Check) -> None:
    """PWD is LOW when it is left open."""
    check("pwd_open", bench.force_amps("PWD", 1e-6, limit_volts=dut.rails["VDDD"]), "V")


def starts_from_clock(dut: Dut, bench: Bench, hz: float) -> bool:
    dut.drive(PWD=True)
    dut.program(external_clock=1)
    with dut.pixels("none", hz=hz):
        return Converter(dut, bench).is_ready()


@pytest.mark.needs("generator")
def test_external_clock(dut: Dut, bench: Bench, check: Check) -> None:
    if check.due("external_clock", "slowest"):
        hz = 4e6 if starts_from_clock(dut, bench, 4e6) else math.inf
        check("external_clock", hz, "Hz", corner="slowest")
    if check.due("external_clock", "fastest"):
        hz = 6.75e6 if starts_from_clock(dut, bench, 6.75e6) else 0.0
        check("external_clock", hz, "Hz", corner="fastest")
