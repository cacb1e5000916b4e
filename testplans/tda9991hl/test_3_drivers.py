"""The TDA9991HL's driver levels, its shutter driver and its leakage."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import bursts, dc, edges, leakage, steadiness

from .converter import REGULATORS, Converter
from .drivers import INPUT_OF, LINES, SUPPLY_OF, single_out

pytestmark = pytest.mark.needs("dmm", "switch")
smu, scope = pytest.mark.needs("smu"), pytest.mark.needs("scope")
_SHUTTER_AMPS = 3e-3
# Long enough to empty HFB, and to take CAPH so far down that a start-up lasts 8 ms or more.
_BLEED_S = 0.04
# From when even the shutter driver has settled, after its input's edge.
_STILL_S = (250e-9, 2e-6)
_BETWEEN_VOLTS = (1.1, 1.9, 2.7, 3.5, 4.3, 5.1)


def drop(bench: Bench, pin: str, reference: str) -> Reading:
    """Across a driver that is on. It lets in too little mains hum to need a whole line cycle."""
    return bench.measure_volts(pin, reference, up_to=1.0, resolve=2e-5, source_ohms=100.0)


def test_levels(dut: Dut, bench: Bench, check: Check) -> None:
    """Driver levels."""
    Converter(dut, bench)
    for corner in check.corners("driver_level"):
        for pin in check.pins("driver_level", corner):
            volts = drop(bench, pin, single_out(dut, pin, corner == "high"))
            check("driver_level", volts, "V", pin, corner)


@smu
def test_shutter_resistance(dut: Dut, bench: Bench, check: Check) -> None:
    """Shutter driver's on-resistance."""
    Converter(dut, bench)
    for corner in check.corners("shutter_resistance"):
        reference = single_out(dut, "SHO", corner == "high")
        with bench.load("SHO", _SHUTTER_AMPS, toward_volts=2.0) as drawn:
            ohms = drop(bench, "SHO", reference) / drawn
        check("shutter_resistance", ohms, "Ω", corner=corner)


@scope
def test_shutter_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """Shutter driver's edges at 2 nF."""
    logic, swing = dut.rails["VDDD"], Converter(dut, bench).swing("SH")
    for corner in check.corners("shutter_edge"):
        rising = corner == "rising"
        dut.drive(SHIN=rising)
        shot = edges.capture(
            bench,
            partial(dut.drive, SHIN=not rising),
            cause=("SHIN", logic, 0.0) if rising else ("SHIN", 0.0, logic),
            outputs={"SHO": (0.0, swing) if rising else (swing, 0.0)},
            seconds=600e-9,
            supplies=SUPPLY_OF,
        )
        shot.plot(check, f"SHO {corner}")
        check("shutter_edge", shot.edge_time("SHO"), "s", corner=corner)


@scope
def test_other_channels_are_ignored(dut: Dut, bench: Bench, check: Check) -> None:
    """An output holds still while other channels switch."""
    logic, swing = dut.rails["VDDD"], (0.0, Converter(dut, bench).swing("HFB"))
    for corner in check.corners("crosstalk"):
        high = corner == "high"
        for pins in bench.scope.groups(check.pins("crosstalk", corner)):
            others = [INPUT_OF[line] for line in LINES if line not in pins]
            dut.drive(**{INPUT_OF[line]: not high for line in LINES})
            swings = dict.fromkeys(pins, swing)
            moves = steadiness.crosstalk(
                dut, bench, others, rising=high, logic_volts=logic, outputs=swings, seconds=180e-9
            )
            for pin, volts in moves.items():
                check("crosstalk", volts, "V", pin, corner)


def swings_of(converter: Converter, pins: list[str]) -> dict[str, tuple[float, float]]:
    feeds = {pin: "SH" if pin == "SHO" else "HFB" for pin in pins}
    volts = {feed: converter.swing(feed) for feed in dict.fromkeys(feeds.values())}
    return {pin: (0.0, volts[feed]) for pin, feed in feeds.items()}


@scope
def test_late_glitches(dut: Dut, bench: Bench, check: Check) -> None:
    """An output holds still after its edge."""
    logic, swings = dut.rails["VDDD"], swings_of(Converter(dut, bench), check.pins("late_glitch"))
    for pins in bench.scope.groups(swings):
        inputs = [INPUT_OF[pin] for pin in pins]
        dut.drive(**dict.fromkeys(inputs, True))
        for corner, high in (("rising", False), ("falling", True)):
            moves = steadiness.late_excursions(
                bench,
                partial(dut.drive, **dict.fromkeys(inputs, high)),
                cause=(inputs[0], logic * (not high), logic * high),
                outputs={pin: swings[pin] for pin in pins},
                seconds=_STILL_S,
            )
            for pin in (pin for pin in pins if pin in check.pins("late_glitch", corner)):
                check("late_glitch", moves[pin], "V", pin, corner)


@scope
def test_burst(dut: Dut, bench: Bench, check: Check) -> None:
    """Each output follows a burst of edges."""
    swings = swings_of(Converter(dut, bench), check.pins("burst_error", ""))
    for pins in bench.scope.groups(swings):
        inputs, outputs = [INPUT_OF[pin] for pin in pins], {pin: swings[pin] for pin in pins}
        errors = bursts.worst_levels(dut, bench, inputs, dut.rails["VDDD"], outputs)
        for pin, share in errors.items():
            check("burst_error", 100 * share, "%", pin)


@scope
def test_start_up_three_state(dut: Dut, bench: Bench, check: Check) -> None:
    """Line drivers stay off during start-up."""
    logic, swing = dut.rails["VDDD"], (0.0, REGULATORS["HFB"].usual_volts)
    dut.program(power_on=1)
    for pins in bench.scope.groups(check.pins("start_up_output")):
        dut.drive(PWD=True, **{INPUT_OF[pin]: False for pin in pins})
        with bench.relays(bleed=True):
            bench.wait(_BLEED_S)
        moves = steadiness.excursions(
            bench,
            partial(dut.drive, PWD=False),
            cause=("PWD", logic, 0.0),
            outputs=dict.fromkeys(pins, swing),
            seconds=0.03,
            until=("START", logic, 0.0),
        )
        for pin, volts in moves.items():
            check("start_up_output", volts, "V", pin)


@pytest.mark.needs("leakage")
def test_three_state_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    """Leakage in 3-state."""
    Converter(dut, bench)
    pins = check.pins("output_leakage")
    found = leakage.three_state(bench, pins, lambda off: dut.program(three_state=off), check)
    for pin, amps in found.items():
        check("output_leakage", amps, "A", pin)


@smu
def test_leakage_between(dut: Dut, bench: Bench, check: Check) -> None:
    """Leakage in 3-state, between the two ends."""
    Converter(dut, bench, three_state=1)
    dut.drive(**{INPUT_OF[line]: False for line in LINES})  # The two ends had them HIGH.
    for pin in check.pins("leakage_between"):
        amps = dc.swept_leakage(bench, pin, _BETWEEN_VOLTS, 1e-5, recheck_amps=0.98e-6)
        check("leakage_between", amps, "A", pin)
