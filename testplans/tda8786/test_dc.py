"""The TDA8786's DC tests, in the order that is safest for a chip that may be bad."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import bursts, converter_steps, dc, steadiness, steps

pytestmark = pytest.mark.needs("dmm", "switch")
smu = pytest.mark.needs("smu")
# The limit of OFDOUT's impedance, which bounds the mains hum on it.
OFD_MOST_OHMS = 2600.0

# From the lowest IIL at 0.8 V to the highest IIH at 2.0 V.
CLOCK_AMPS_PER_VOLT = 21e-6 / 1.2
# The control input that clamps each pin.
CLAMPED_BY = {
    "IN1": "CLPCDS",
    "IN2": "CLPCDS",
    "STGE": "CLPCDS",
    "PBIN": "CLPOPB",
    "ADCIN": "CLPADC",
}
BLOCKS = ("video", "blanking", "ofd", "amplifier")
# The blocks that an output needs awake. The ADC's references and its clamp DAC need none.
BLOCKS_BEHIND = {
    "OFDOUT": ("ofd",),
    "AGCOUT": ("video",),
    "AMPOUT": ("video", "amplifier"),
    "PBOUT": ("video", "blanking"),
}
# The heaviest static load of each analog output. AMPOUT's is ours.
LOAD_AMPS = {"OFDOUT": 50e-6, "DACOUT": 50e-6, "AMPOUT": 200e-6, "AGCOUT": 1e-3, "PBOUT": 1e-3}
CLAMP_LOAD_AMPS = 50e-6
# How closely two readings of ICCA + ICCD agree, though each may be out by far more.
REPEATABLE_AMPS = 20e-6
# The most volts that each analog output may stand at.
REACHES = {
    **dict.fromkeys(("VRB", "AMPOUT", "AGCOUT", "PBOUT"), 1.6),
    **{"DACOUT": 2.5, "OFDOUT": 3.6, "VRT": 3.4, "DEC1": 4.4},
}


@smu
def test_contact_and_shorts(bench: Bench, check: Check) -> None:
    """Contact and shorts, before power."""
    steps.contact_and_shorts(bench, check)


@smu
def test_second_diodes(bench: Bench, check: Check) -> None:
    """Second protection diodes, before power."""
    steps.second_diodes(bench, check, amps=10e-6)


@smu
def test_pin_leak(bench: Bench, check: Check) -> None:
    """Leaks between pins, before power."""
    steps.pin_leak(bench, check)


def test_supply_currents(dut: Dut, bench: Bench, check: Check) -> None:
    with dut.pixels("below_black", pattern="meter"):
        steps.supply_currents(bench, check)


def test_standby_current(dut: Dut, bench: Bench, check: Check) -> None:
    dut.drive(STDBY=True)
    steps.standby_current(bench, check, ("VCCA", "VCCD"))


def test_partial_standby(dut: Dut, bench: Bench, check: Check) -> None:
    """Standby of each block."""

    def amps() -> Reading:
        return bench.measure_supply_amps("VCCA") + bench.measure_supply_amps("VCCD")

    # The current drifts as the chip warms, so each block sleeps between two readings.
    # The largest goes last, since the chip cools without it.
    after = amps()
    for block in reversed(check.corners("standby_saving")):
        dut.program(**{f"standby_{block}": 1})
        before, asleep = after, amps()
        dut.program(**{f"standby_{block}": 0})
        after = amps()
        saving = float(before + after) / 2 - float(asleep)
        # The shunt's error and the meter's are common to the three readings.
        errors = saving * float(after.uncertainty / after), float(after - before) / 4
        uncertainty = math.hypot(*errors, REPEATABLE_AMPS)
        check("standby_saving", Reading(saving, uncertainty), "A", corner=block)


@smu
def test_other_blocks_stay_awake(dut: Dut, bench: Bench, check: Check) -> None:
    # Through a link, the next stage's clamp would hold a dead output at the right level.
    with bench.relays(links=False), dut.pixels("black"):
        for pin in check.pins("awake_level"):
            bench.give_way()
            needed = BLOCKS_BEHIND.get(pin, ())
            dut.program(**{f"standby_{block}": int(block not in needed) for block in BLOCKS})
            if pin in LOAD_AMPS:  # Unloaded, an output that has stopped would keep its charge.
                with bench.load(pin, 20e-6, toward_volts=0.0, settle_s=5e-3):
                    volts = bench.measure_volts(pin, resolve=2e-3)
            else:
                volts = bench.measure_volts(pin, resolve=2e-3)
            check("awake_level", volts, "V", pin)


@contextmanager
def asserted(dut: Dut, pin: str) -> Iterator[None]:
    """Hold a control pulse at its active level: HIGH on the TDA8786, LOW on the TDA8786A."""
    idle = dut.idle_levels[pin]
    dut.drive(**{pin: not idle})
    yield
    dut.drive(**{pin: idle})


@smu
def test_pulse_polarity(dut: Dut, bench: Bench, check: Check) -> None:
    """Clamp polarity, which tells a TDA8786 from a TDA8786A."""

    def is_held(pin: str) -> bool:
        load = partial(dc.loaded_volts, bench, pin, CLAMP_LOAD_AMPS, toward_volts=0.0)
        return load(up_to=10.0, resolve=0.03) > 0.5

    clamped = {control: pin for pin, control in reversed(CLAMPED_BY.items())}
    with bench.relays(links=False):
        for control in check.pins("pulse_polarity"):
            bench.give_way()
            at_rest = is_held(clamped[control])
            with asserted(dut, control):
                check("pulse_polarity", is_held(clamped[control]) and not at_rest, pin=control)


@smu
def test_input_currents(dut: Dut, bench: Bench, check: Check) -> None:
    recheck_amps = {"": 1.9e-6}
    steps.swept_input_leakage(bench, check, (0.0, dut.rails["VCCD"]), recheck_amps)
    with bench.relays(links=False, storage=False, reference=False):
        steps.swept_input_leakage(
            bench, check, (1.4, 3.2), recheck_amps, "analog", amps_per_volt=2e-6 / 3.2
        )
    steps.input_leakage(bench, check, (0.8,), "0.8V", amps_per_volt=CLOCK_AMPS_PER_VOLT)
    steps.input_leakage(bench, check, (2.0,), "2.0V", 1e-4, amps_per_volt=CLOCK_AMPS_PER_VOLT)
    steps.input_leakage(bench, check, (2.2,), "2.2V", 1e-4, amps_per_volt=10e-6 / 2.2)
    steps.input_leakage(bench, check, (0.6,), "0.6V", limit_amps=3e-4)


def ofd_volts(dut: Dut, bench: Bench, code: int) -> Reading:
    bench.give_way()
    dut.program(ofd_code=code)
    return bench.measure_volts("OFDOUT")


def test_bus_at_full_speed(dut: Dut, bench: Bench, check: Check) -> None:
    """Serial bus at 5 MHz."""
    volts_at = partial(ofd_volts, dut, bench)
    codes = (0b01010101, 0b10101010)
    steps.bus_speed(dut, check, 5e6, volts_at, codes, least_step=1e-3)
    measure = partial(bench.measure_volts, "OFDOUT", resolve=2e-3)
    steps.bus_enable(dut, check, lambda code: dut.program(ofd_code=code), measure, codes)


def test_references(dut: Dut, bench: Bench, check: Check) -> None:
    """ADC references."""
    steps.pin_levels(bench, check, "reference")
    steps.pin_levels(bench, check, "decoupling_level")


def test_ofd_dac(dut: Dut, bench: Bench, check: Check) -> None:
    """Control DAC."""
    steps.dac(check, "ofd", "OFDOUT", dc.dac_transfer(8, partial(ofd_volts, dut, bench)))


def test_every_ofd_code(dut: Dut, bench: Bench, check: Check) -> None:
    """Every code of the control DAC."""

    def quick_volts(code: int) -> Reading:
        bench.give_way()
        dut.program(ofd_code=code)
        return bench.measure_volts("OFDOUT", resolve=2e-3, source_ohms=OFD_MOST_OHMS)

    steps.dac_steps(check, "ofd_step", "OFDOUT", 8, quick_volts)


def test_black_levels(dut: Dut, bench: Bench, check: Check) -> None:
    with dut.pixels("black"):
        for pin in check.pins("black_level"):
            check("black_level", bench.measure_volts(pin), "V", pin)


def hold_all_ones(dut: Dut) -> None:
    """White on a black level of half scale is well beyond the ADC's range."""
    dut.program(clamp_code=1023)
    converter_steps.hold_word(dut, "white")


def test_standby_outputs(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs in standby."""
    hold_all_ones(dut)
    dut.drive(STDBY=True)
    steps.standby_outputs(bench, check)


def test_clamp_dac(dut: Dut, bench: Bench, check: Check) -> None:
    """Clamp DAC."""

    def above_vrb(code: int) -> Reading:
        bench.give_way()
        dut.program(clamp_code=code)
        return bench.measure_volts("DACOUT", "VRB", up_to=1.0)

    # A step is under 1 mV. Against VRB, the whole span fits the meter's 1 V range.
    transfer = dc.dac_transfer(10, above_vrb, base=bench.measure_volts("VRB"))
    steps.dac(check, "clamp_dac", "DACOUT", transfer)


@smu
def test_output_impedances(dut: Dut, bench: Bench, check: Check) -> None:
    """Analog output impedances."""
    with dut.pixels("black"):
        for corner in check.corners("output_impedance"):
            sinks = corner == "sink"
            dut.program(ofd_code=255 * sinks, clamp_code=1023 * sinks)
            for pin in check.pins("output_impedance", corner):
                bench.give_way()
                # Against a reference that is near, a few millivolts of sag are read on a low range.
                near = "VRT" if sinks and pin == "OFDOUT" else "VRB"
                ohms = dc.output_ohms(
                    bench, pin, LOAD_AMPS[pin], toward_volts=4.2 * sinks, reference=near, up_to=1.0
                )
                check("output_impedance", ohms, "Ω", pin, corner)


@smu
def test_clamps(dut: Dut, bench: Bench, check: Check) -> None:
    """Clamp levels and strengths."""
    with bench.relays(links=False, storage=False):
        if check.due("pbin_clamp"):
            with asserted(dut, "CLPOPB"):
                check("pbin_clamp", bench.measure_volts("PBIN"), "V")
        if check.due("adcin_clamp"):
            with asserted(dut, "CLPADC"):
                check("adcin_clamp", bench.measure_volts("ADCIN", "VREF", resolve=2e-3), "V")
        if check.due("cds_clamp_spread"):
            with asserted(dut, "CLPCDS"):
                levels = [bench.measure_volts(pin, resolve=2e-3) for pin in ("IN1", "IN2", "STGE")]
            check("cds_clamp_spread", max(levels) - min(levels), "V")
        for pin in check.pins("clamp_transconductance"):
            bench.give_way()
            reference, up_to = ("VRT", 1.0) if CLAMPED_BY[pin] == "CLPCDS" else ("VRB", 0.1)
            with asserted(dut, CLAMPED_BY[pin]):
                ohms = dc.output_ohms(
                    bench, pin, CLAMP_LOAD_AMPS, toward_volts=0.0, reference=reference, up_to=up_to
                )
            check("clamp_transconductance", 1 / ohms, "S", pin)


@smu
def test_outputs_high(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs HIGH, under load."""
    hold_all_ones(dut)
    steps.outputs_high(bench, check, 1e-3, "VCCO")


@pytest.mark.needs("scope")
def test_outputs_are_steady(dut: Dut, bench: Bench, check: Check) -> None:
    """No output oscillates or has spikes."""
    reaches = dict.fromkeys(check.pins("departure"), dut.rails["VCCO"]) | REACHES
    dut.program(ofd_code=255)
    hold_all_ones(dut)
    steadiness.departures(bench, check, reaches, ("", "high"))
    dut.program(clamp_code=0, gain_code=64)
    converter_steps.hold_word(dut, "below_black")
    steadiness.departures(bench, check, reaches, ("low",))
    dut.program(gain_code=0)
    with dut.pixels("black", blank=True):
        steadiness.departures(bench, check, reaches, ("running",))


@pytest.mark.needs("scope", "smu")
def test_enable_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """The data outputs follow each edge of OE, and the analog ones do not."""
    logic = dut.rails["VCCD"]
    hold_all_ones(dut)
    if outputs := {pin: (0.0, REACHES[pin]) for pin in check.pins("crosstalk")}:
        moves = steadiness.crosstalk(
            dut, bench, ["OE"], rising=False, logic_volts=logic, outputs=outputs, seconds=1e-6
        )
        for pin, volts in moves.items():
            check("crosstalk", volts, "V", pin)
    for pin in check.pins("burst_error"):
        with bench.load(pin, 200e-6, toward_volts=0.0):
            errors = bursts.worst_levels(dut, bench, ["OE"], logic, {pin: (0.0, dut.rails["VCCO"])})
        check("burst_error", 100 * errors[pin], "%", pin)


@smu
def test_outputs_low(dut: Dut, bench: Bench, check: Check) -> None:
    """Data outputs LOW, under load."""
    # Enough gain to reach code 0 from a clamp level that lies above it.
    dut.program(gain_code=64)
    converter_steps.hold_word(dut, "below_black")
    steps.outputs_low(bench, check, 1e-3, dut.rails["VCCO"])


@pytest.mark.needs("leakage")
def test_three_state_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    """3-state leakage."""
    steps.output_leakage(bench, check, lambda floating: dut.drive(OE=floating))


@smu
def test_leakage_between(dut: Dut, bench: Bench, check: Check) -> None:
    """3-state leakage, between the two ends."""
    hold_all_ones(dut)  # The two ends were taken with zeros behind the outputs.
    dut.drive(OE=True)
    steps.leakage_between(bench, check, (1.0, 2.0), recheck_amps=19.5e-6)
