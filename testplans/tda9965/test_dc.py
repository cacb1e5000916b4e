"""The TDA9965's DC tests, in the order that is safest for a chip that may be bad."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import bursts, converter_steps, dc, steadiness, steps

pytestmark = pytest.mark.needs("dmm", "switch")
smu = pytest.mark.needs("smu")

# From the lowest IIL at 0.8 V to the highest IIH at 2.0 V.
CLOCK_AMPS_PER_VOLT = 21e-6 / 1.2
# The ends of the ADC's 2 V input range.
BLACK_VOLTS, WHITE_VOLTS = 1.475, 3.475
# The most volts that each analog output may stand at.
REACHES = {"VRB": 1.5, "PGAOUT": 1.7, "VRT": 3.9, "DEC": 4.6, "REF32": 3.5}
# The references are watched for this long. The datasheet gives no time for them to settle in.
SETTLED_S = 10e-3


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
def test_input_currents(dut: Dut, bench: Bench, check: Check) -> None:
    recheck_amps = {"": 1.9e-6, "IN": 2.9e-6, "SHP": 9.9e-6, "SHD": 9.9e-6}
    steps.swept_input_leakage(bench, check, (0.0, dut.rails["VCCD"]), recheck_amps, limit_amps=3e-5)
    steps.swept_input_leakage(
        bench, check, (0.5, 2.5), recheck_amps, "analog", amps_per_volt=3e-6 / 2.5
    )
    steps.input_leakage(bench, check, (0.8,), "0.8V", amps_per_volt=CLOCK_AMPS_PER_VOLT)
    steps.input_leakage(bench, check, (2.0,), "2.0V", 1e-4, amps_per_volt=CLOCK_AMPS_PER_VOLT)
    with bench.relays(link=False):
        slope = 122e-6 / (WHITE_VOLTS - BLACK_VOLTS)  # From one limit to the other.
        steps.input_leakage(bench, check, (BLACK_VOLTS,), "black", 3e-4, amps_per_volt=slope)
        steps.input_leakage(bench, check, (WHITE_VOLTS,), "white", 3e-4, amps_per_volt=slope)


def test_regulator_on(dut: Dut, bench: Bench, check: Check) -> None:
    """References with the regulator on."""
    steps.pin_levels(bench, check, "reference")
    steps.pin_levels(bench, check, "decoupling_level")


@smu
def test_regulator_off(dut: Dut, bench: Bench, check: Check) -> None:
    """References with the regulator off."""
    dut.drive(REGEN=False)
    for pin in check.pins("reference_off"):
        # An external regulator must be able to take the pins over, so a load must move them.
        with bench.load(pin, 1e-3, toward_volts=0.0):
            bench.wait(2e-3)
            check("reference_off", bench.measure_volts(pin), "V", pin)


def test_bus_at_full_speed(dut: Dut, bench: Bench, check: Check) -> None:
    """Serial bus at 5 MHz."""

    def program(code: int) -> None:
        dut.program(gain_code=code)

    def pgaout_volts() -> Reading:
        stream.settle()
        return bench.measure_volts("PGAOUT")

    def volts_at(code: int) -> Reading:
        program(code)
        return pgaout_volts()

    codes = (0b10101010, 0b101010101)
    with dut.pixels("grey", pattern="meter") as stream:
        steps.bus_speed(dut, check, 5e6, volts_at, codes, least_step=1e-3)
        steps.bus_enable(dut, check, program, pgaout_volts, codes)


def test_black_level(dut: Dut, bench: Bench, check: Check) -> None:
    with dut.pixels("black"):
        check("black_level", bench.measure_volts("PGAOUT"), "V")


def hold_all_ones(dut: Dut) -> None:
    """White at 6 dB is well beyond the ADC's range."""
    dut.program(gain_code=128)
    converter_steps.hold_word(dut, "white")


def test_standby_outputs(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs in standby."""
    hold_all_ones(dut)
    dut.drive(STDBY=True)
    steps.standby_outputs(bench, check)


@smu
def test_output_impedance(dut: Dut, bench: Bench, check: Check) -> None:
    """PGA output impedance."""
    with dut.pixels("black"):
        # PGAOUT lies near VRB, so against it a few millivolts of sag are read on a low range.
        for corner in check.corners("output_impedance"):
            toward_volts = WHITE_VOLTS if corner == "sink" else 0.0
            ohms = dc.output_ohms(
                bench, "PGAOUT", 1e-3, toward_volts=toward_volts, reference="VRB", up_to=1.0
            )
            check("output_impedance", ohms, "Ω", corner=corner)


@smu
def test_outputs_high(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs HIGH, under load."""
    hold_all_ones(dut)
    steps.outputs_high(bench, check, 1e-3, "VCCO")


@pytest.mark.needs("scope")
def test_outputs_are_steady(dut: Dut, bench: Bench, check: Check) -> None:
    """No output oscillates or has spikes."""
    reaches = dict.fromkeys(check.pins("departure"), dut.rails["VCCO"]) | REACHES
    hold_all_ones(dut)
    steadiness.departures(bench, check, reaches, ("", "high"))
    converter_steps.hold_word(dut, "below_black")
    steadiness.departures(bench, check, reaches, ("low",))
    with dut.pixels("black"):
        steadiness.departures(bench, check, reaches, ("running",))


@pytest.mark.needs("scope")
def test_regulator_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """The regulator follows each edge of REGEN, and PGAOUT does not."""
    logic, outputs = dut.rails["VCCD"], {"PGAOUT": (0.0, REACHES["PGAOUT"])}
    moves = steadiness.crosstalk(
        dut, bench, ["REGEN"], rising=True, logic_volts=logic, outputs=outputs, seconds=1e-6
    )
    check("crosstalk", moves["PGAOUT"], "V")
    if pins := check.pins("burst_error"):
        on = {pin: float(bench.measure_volts(pin, resolve=2e-3)) for pin in ("VRB", "VRT")}
        swings = {pin: (on[pin], sum(on.values()) / 2) for pin in pins}
        for pin, share in bursts.worst_levels(dut, bench, ["REGEN"], logic, swings).items():
            check("burst_error", 100 * share, "%", pin)


@pytest.mark.needs("scope")
def test_references_settle(dut: Dut, bench: Bench, check: Check) -> None:
    """The references settle at once."""
    dut.drive(REGEN=False)
    bench.wait(SETTLED_S)
    moves = steadiness.late_excursions(
        bench,
        partial(dut.drive, REGEN=True),
        cause=("REGEN", 0.0, dut.rails["VCCD"]),
        outputs={pin: (0.0, REACHES[pin]) for pin in check.pins("late_glitch")},
        seconds=(100e-6, SETTLED_S),
    )
    for pin, volts in moves.items():
        check("late_glitch", volts, "V", pin)


@smu
def test_outputs_low(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs LOW, under load."""
    converter_steps.hold_word(dut, "below_black")
    steps.outputs_low(bench, check, 1e-3, dut.rails["VCCO"])
