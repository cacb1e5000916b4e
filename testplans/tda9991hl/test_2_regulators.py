"""The TDA9991HL's converters and regulators. Each latch is proved before a rating rests on it."""

from functools import partial
from itertools import pairwise

import pytest

from ccd_station import Bench, Check, Dut
from ccd_station.methods import dc, edges, steadiness, steps

from .converter import CODE_ENDS, FAR_APART, OVERLOADED, REGULATORS, Converter, percent_error

pytestmark = pytest.mark.needs("dmm", "switch")
smu = pytest.mark.needs("smu")
_LOWEST_NS_CODE = CODE_ENDS["lowest"]["ns_code"]
# Well below the 80 % at which the start-up cycle begins again, and a level that is still below it.
_COLLAPSED, _SURELY_LOW = 0.65, 0.72
# The most volts at which each supply and reference may stand, with the default codes.
REACHES = {
    **{"LIM": 2.1, "V5V": 5.5, "CAPBG": 5.5, "VL": -4.0, "START": 3.3},
    **{"SH": 9.0, "CAP12": 14.5, "HFB": 13.0, "CAPH": 16.0, "NS": 26.0, "SFD": 21.0, "CAPNS": 33.0},
}


def each_bit(converter: Converter, check: Check, pin: str) -> None:
    """The highest code, and that code with each bit cleared in turn."""
    regulator = REGULATORS[pin]
    top = regulator.top_code
    codes = {f"bit{bit}": top - 2**bit for bit in reversed(range(regulator.bits))}
    weighed = [corner for corner in codes if pin in check.pins("regulator_step", corner)]
    volts = {}
    for corner, code in {**codes, "highest": top}.items():
        due = pin in check.pins("regulator_error", corner)
        if due or corner in weighed or (weighed and code == top):
            converter.program(**{regulator.field: code})
            volts[code] = converter.volts(pin)
        if due:
            error = percent_error(volts[code], regulator.volts(code))
            check("regulator_error", error, "%", pin, corner)
    for corner in weighed:
        weight = (volts[top] - volts[codes[corner]]) / regulator.step_volts
        check("regulator_step", weight, "LSB", pin, corner)


def lowest_code(converter: Converter, check: Check, pin: str, code: int = 0) -> None:
    if pin in check.pins("regulator_error", "lowest"):
        regulator = REGULATORS[pin]
        converter.program(**{regulator.field: code})
        error = percent_error(converter.volts(pin), regulator.volts(code))
        check("regulator_error", error, "%", pin, "lowest")


def test_ns_and_sfd(dut: Dut, bench: Bench, check: Check) -> None:
    """NS and SFD regulators."""
    converter = Converter(dut, bench, **FAR_APART)
    each_bit(converter, check, "NS")
    converter.program(**FAR_APART)
    lowest_code(converter, check, "SFD")
    each_bit(converter, check, "SFD")
    converter.program(sfd_code=0)
    lowest_code(converter, check, "NS", _LOWEST_NS_CODE)


def test_converter_outputs(dut: Dut, bench: Bench, check: Check) -> None:
    converter = Converter(dut, bench)
    check("capns_headroom", converter.volts("CAPNS", "NS"), "V")
    check("vl_level", converter.volts("VL"), "V")
    for pin in check.pins("internal_level"):
        check("internal_level", converter.volts(pin), "V", pin)
    for vd2x in (0, 1):
        converter.program(vd2x=vd2x)
        bench.wait(0.02)  # START does not wait for CAPH once it has been LOW.
        check("caph_headroom", converter.volts("CAPH", "HFB"), "V", corner=f"vd2x={vd2x}")


def test_hfb_and_sh(dut: Dut, bench: Bench, check: Check) -> None:
    """HFB and SH regulators."""
    converter = Converter(dut, bench)
    for pin in ("SH", "HFB"):
        lowest_code(converter, check, pin)
        each_bit(converter, check, pin)


def test_every_code(dut: Dut, bench: Bench, check: Check) -> None:
    """Every code of each regulator."""
    # NS comes before SFD, so that it stays above it.
    first_codes = {"NS": _LOWEST_NS_CODE, "SFD": 0, "SH": 0, "HFB": 0}
    converter = Converter(dut, bench, **{REGULATORS[p].field: c for p, c in first_codes.items()})
    curves = {}
    for pin, first_code in first_codes.items():
        regulator = REGULATORS[pin]
        if pin not in check.pins("code_error") + check.pins("code_step"):
            converter.program(**{regulator.field: regulator.top_code})
            continue
        volts = converter.staircase(pin, first_code)
        errors = {code: percent_error(volts[code], regulator.volts(code)) for code in volts}
        if pin in check.pins("code_error"):
            check("code_error", max(errors.values(), key=abs), "%", pin)
        if pin in check.pins("code_step"):
            steps_lsb = ((b - a) / regulator.step_volts for a, b in pairwise(volts.values()))
            check("code_step", max(abs(step - 1) for step in steps_lsb), "LSB", pin)
        curves[pin] = errors, errors.values()
    check.plot("Regulator errors", curves, x=("Code", ""), y=("Error", "%"))


def test_slow_tails(dut: Dut, bench: Bench, check: Check) -> None:
    """Analog outputs settle at once."""
    codes = {each.field: each.usual_code for each in REGULATORS.values()}
    converter = Converter(dut, bench, **codes)
    for pin in check.pins("slow_tail"):
        field = REGULATORS["NS" if pin == "CAPNS" else pin].field
        codes[field] += 1
        before = converter.volts(pin)
        converter.program(**{field: codes[field]})
        read = partial(converter.volts, pin)
        check("slow_tail", 100 * dc.late_share(bench, read, before), "%", pin)


@pytest.mark.needs("scope")
def test_oscillation(dut: Dut, bench: Bench, check: Check) -> None:
    """No regulator oscillates."""
    Converter(dut, bench)
    for corner in check.corners("oscillation"):
        levels = {pin: REGULATORS[pin].usual_volts for pin in check.pins("oscillation", corner)}
        with bench.relays(bleed=corner == "loaded"):
            found = steadiness.ripple(bench, levels)
        for pin, volts in found.items():
            check("oscillation", volts, "V", pin, corner)
    steadiness.departures(bench, check, REACHES)


def test_supply_currents(dut: Dut, bench: Bench, check: Check) -> None:
    Converter(dut, bench, ns_code=24, sfd_code=7, hfb_code=11)
    dut.drive(SEN=False)
    steps.supply_currents(bench, check)


def test_power_down_by_pwd(dut: Dut, bench: Bench, check: Check) -> None:
    """Power-down currents, by PWD."""
    Converter(dut, bench, **FAR_APART)
    dut.drive(PWD=True)
    with bench.relays(bypass=False):
        for rail in check.pins("power_down_current", "PWD"):
            check("power_down_current", bench.measure_supply_amps(rail), "A", rail, "PWD")


@smu
def test_regulators_under_load(dut: Dut, bench: Bench, check: Check) -> None:
    converter = Converter(dut, bench)
    for pin in check.pins("loaded_error"):
        check("loaded_error", converter.loaded_error(pin, REGULATORS[pin].usual_code), "%", pin)


@smu
def test_vbe_current(dut: Dut, bench: Bench, check: Check) -> None:
    """VBE current."""
    Converter(dut, bench)
    overloaded = OVERLOADED * REGULATORS["HFB"].usual_volts
    # The datasheet sets no maximum, so a strong chip reads as the SMU's own limit.
    with bench.load("VBE", 50e-3, toward_volts=overloaded, settle_s=0.01) as drawn:
        check("vbe_current", -drawn, "A", corner="mode2")
    dut.program(mode_2=0)
    # A chip at the 9 mA limit leaves 1 mA to pull 9 µF down by 1.1 V, which takes 10 ms.
    with bench.load("VBE", 10e-3, toward_volts=overloaded, settle_s=0.02) as drawn:
        check("vbe_current", -drawn, "A", corner="mode1")
        check("vbe_limit", -drawn, "A")


@smu
def test_restart(dut: Dut, bench: Bench, check: Check) -> None:
    """Start-up begins again when HFB is held low."""
    converter, usual = Converter(dut, bench), REGULATORS["HFB"].usual_volts
    dut.program(mode_2=0)  # Only now, since mode 1 cannot feed the resistors that bleed HFB.
    with bench.load("VBE", 50e-3, toward_volts=_COLLAPSED * usual, settle_s=0.02) as drawn:
        check("vbe_start_current", -drawn, "A")
        # A chip that is stronger than the SMU holds HFB up, and then START is right to be LOW.
        held_up = converter.volts("HFB") > _SURELY_LOW * usual
        check("start_returns", held_up or not converter.is_ready())


@smu
def test_start_levels(dut: Dut, bench: Bench, check: Check) -> None:
    """START levels, under load."""
    drop = dc.loaded_volts(bench, "START", 20e-6, toward_volts=0.0, reference="VDDD")
    check("start_high", drop, "V")
    Converter(dut, bench)
    check("start_low", dc.loaded_volts(bench, "START", 20e-6, toward_volts=dut.rails["VDDD"]), "V")


@pytest.mark.needs("scope")
def test_oscillator(dut: Dut, bench: Bench, check: Check) -> None:
    Converter(dut, bench)
    check("oscillator", edges.frequency(bench, "OSC", (0.0, 1.0), about_hz=5e6), "Hz")
    dut.program(external_clock=1)
    check("oscillator_stops", edges.frequency(bench, "OSC", (0.0, 1.0), about_hz=5e6) < 1)
