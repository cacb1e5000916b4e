"""The TDA9962's DC tests, in the order that is safest for a chip that may be bad."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import converter_steps, dc, steps

pytestmark = pytest.mark.needs("dmm", "switch")
smu = pytest.mark.needs("smu")


@smu
def test_contact_and_shorts(bench: Bench, check: Check) -> None:
    """Contact and shorts, before power."""
    steps.contact_and_shorts(bench, check)


def test_supply_currents(dut: Dut, bench: Bench, check: Check) -> None:
    with dut.pixels("below_black", pattern="meter"):
        steps.supply_currents(bench, check)


def test_standby_current(dut: Dut, bench: Bench, check: Check) -> None:
    dut.drive(STDBY=True)
    steps.standby_current(bench, check, ("VCCA", "VCCD"))


@smu
def test_input_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    steps.input_leakage(bench, check, (0.0, 5.5))
    if check.due("video_input_current"):
        check("video_input_current", abs(bench.force_volts("IN", 1.5, limit_amps=1e-5)), "A")


def ofd_volts(dut: Dut, bench: Bench, code: int) -> Reading:
    dut.program(ofd_code=code)
    return bench.measure_volts("OFDOUT", up_to=1.0)


def test_bus_at_full_speed(dut: Dut, bench: Bench, check: Check) -> None:
    """Serial bus at 10 MHz."""
    volts_at = partial(ofd_volts, dut, bench)
    steps.bus_speed(dut, check, 10e6, volts_at, (0b01010101, 0b10101010), least_step=1e-3)


def test_ofd_dac(dut: Dut, bench: Bench, check: Check) -> None:
    """Control DAC."""
    steps.dac(check, "ofd", "OFDOUT", dc.dac_transfer(8, partial(ofd_volts, dut, bench)))


@smu
def test_ofd_impedance(dut: Dut, bench: Bench, check: Check) -> None:
    """Control DAC output impedance."""
    dut.program(ofd_code=255)
    check("ofd_impedance", dc.output_ohms(bench, "OFDOUT", 50e-6, toward_volts=0.0, up_to=1.0), "Ω")


@smu
def test_outputs_high(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs HIGH, under load."""
    # Some gain, so that white passes the end of the range even where the input limits it.
    dut.program(gain_code=64)
    converter_steps.hold_word(dut, "white")
    steps.outputs_high(bench, check, 1e-3, "VCCO")


@smu
def test_outputs_low(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs LOW, under load."""
    converter_steps.hold_word(dut, "below_black")
    steps.outputs_low(bench, check, 1e-3, dut.rails["VCCO"])
