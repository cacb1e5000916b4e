"""The TDA9962's DC tests, in the order that is safest for a chip that may be bad."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import converter_steps, dc, steadiness, steps

pytestmark = pytest.mark.needs("dmm", "switch")
smu = pytest.mark.needs("smu")
# The most volts that each analog output may stand at.
REACHES = {"OFDOUT": 1.1, "DCLPC": 2.8}
# The limit of OFDOUT's impedance, which bounds the mains hum on it.
OFD_MOST_OHMS = 2600.0


@smu
def test_contact_and_shorts(bench: Bench, check: Check) -> None:
    """Contact and shorts, before power."""
    steps.contact_and_shorts(bench, check)


@smu
def test_second_diodes(bench: Bench, check: Check) -> None:
    """Second protection diodes, before power."""
    steps.second_diodes(bench, check, amps=10e-6)


def test_supply_currents(dut: Dut, bench: Bench, check: Check) -> None:
    with dut.pixels("below_black", pattern="meter"):
        steps.supply_currents(bench, check)


def test_standby_current(dut: Dut, bench: Bench, check: Check) -> None:
    dut.drive(STDBY=True)
    steps.standby_current(bench, check, ("VCCA", "VCCD"))


@smu
def test_input_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    recheck_amps = {"": 1.9e-6, **dict.fromkeys(("SHP", "SHD", "CLK"), 2.9e-6)}
    steps.swept_input_leakage(bench, check, (0.0, 5.5), recheck_amps)
    if check.due("video_input_current"):
        amps = dc.worst_leakage(bench, "IN", (1.5,), amps_per_volt=3e-6 / 1.5)
        check("video_input_current", abs(amps), "A")


def test_regulator(dut: Dut, bench: Bench, check: Check) -> None:
    steps.pin_levels(bench, check, "decoupling_level")


def ofd_volts(dut: Dut, bench: Bench, code: int) -> Reading:
    bench.give_way()
    dut.program(ofd_code=code)
    return bench.measure_volts("OFDOUT", up_to=1.0)


def test_bus_at_full_speed(dut: Dut, bench: Bench, check: Check) -> None:
    """Serial bus at 10 MHz."""
    volts_at = partial(ofd_volts, dut, bench)
    steps.bus_speed(dut, check, 10e6, volts_at, (0b01010101, 0b10101010), least_step=1e-3)


def test_ofd_dac(dut: Dut, bench: Bench, check: Check) -> None:
    """Control DAC."""
    steps.dac(check, "ofd", "OFDOUT", dc.dac_transfer(8, partial(ofd_volts, dut, bench)))


def test_every_ofd_code(dut: Dut, bench: Bench, check: Check) -> None:
    """Every code of the control DAC."""

    def quick_volts(code: int) -> Reading:
        bench.give_way()
        dut.program(ofd_code=code)
        return bench.measure_volts("OFDOUT", up_to=1.0, resolve=2e-3, source_ohms=OFD_MOST_OHMS)

    steps.dac_steps(check, "ofd_step", "OFDOUT", 8, quick_volts)


@smu
def test_ofd_impedance(dut: Dut, bench: Bench, check: Check) -> None:
    """Control DAC output impedance."""
    for corner in check.corners("ofd_impedance"):
        bench.give_way()
        code, toward_volts = (0, 1.0) if corner == "sink" else (255, 0.0)
        dut.program(ofd_code=code)
        ohms = dc.output_ohms(bench, "OFDOUT", 50e-6, toward_volts=toward_volts, up_to=1.0)
        check("ofd_impedance", ohms, "Ω", corner=corner)


@smu
def test_outputs_high(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs HIGH, under load."""
    # Some gain, so that white passes the end of the range even where the input limits it.
    dut.program(gain_code=64)
    converter_steps.hold_word(dut, "white")
    steps.outputs_high(bench, check, 1e-3, "VCCO")


def test_standby_outputs(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs keep their word in standby."""
    dut.program(gain_code=64)
    converter_steps.hold_word(dut, "white")
    dut.drive(STDBY=True)
    with dut.pixels("below_black", pattern="meter"):
        steps.standby_outputs(bench, check)


@pytest.mark.needs("scope")
def test_outputs_are_steady(dut: Dut, bench: Bench, check: Check) -> None:
    """No output oscillates or has spikes."""
    reaches = dict.fromkeys(check.pins("departure"), dut.rails["VCCO"]) | REACHES
    dut.program(gain_code=64, ofd_code=255)
    converter_steps.hold_word(dut, "white")
    steadiness.departures(bench, check, reaches, ("", "high"))
    converter_steps.hold_word(dut, "below_black")
    steadiness.departures(bench, check, reaches, ("low",))


@smu
def test_outputs_low(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs LOW, under load."""
    converter_steps.hold_word(dut, "below_black")
    steps.outputs_low(bench, check, 1e-3, dut.rails["VCCO"])
