"""Measurements with probes that a person has placed, on wiring that a person has built.

Nothing here trusts that a probe is where it was asked to be.
"""

import math
from collections.abc import Callable, Collection, Mapping

import pytest

from ccd_instruments import InstrumentError, Reading
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.config.hookups import Hookup
from ccd_station.methods import hum
from ccd_station.methods.crossings import END, MIDDLE, START, Progress
from ccd_station.methods.edges import Shot
from ccd_station.session.check import Check

_POINTS, _QUICK_S = 1000, 1e-3
_TIME_CONSTANTS = 10
# A pin that drives moves by less than this share of its pull's swing.
_HELD = 0.25
# A level that is out by this share is more likely that of another pin.
_FAR = 0.25
# The screen reaches this far beyond what the largest current of interest drops.
_ROOM = 1.05


def at(*numbers: int) -> pytest.MarkDecorator:
    """Run a test at each of these hookups. It takes `hookup`, and `dut` is powered after it."""
    return pytest.mark.parametrize("hookup", numbers, indirect=True)


def second_look(dut: Dut, bench: Bench, silent: Callable[[], Collection[str]]) -> None:
    """Ask the operator once about nodes that do not answer. After that they are the chip's fault.

    The chip may be left as `dut.reset()` leaves it, or as `silent` does.
    """
    if nodes := silent():
        bench.hands.ask_to_check(nodes)
        dut.reset()


def level_error(bench: Bench, pin: str, volts: float, within: float) -> Reading:
    """How far a pin is from a level, on the scope. Well beyond `within` it reads as infinite."""
    # The screen lies towards ground, since a scope's offset does not reach far on a fine scale.
    span = (min(volts, 0.8 * volts) - within, max(volts, 0.8 * volts) + within)
    wave = bench.scope.capture({pin: span}, _QUICK_S, points=_POINTS)[pin]
    error = float(wave.volts.mean()) - volts
    return Reading(
        math.copysign(math.inf, error) if wave.clipped.any() else error, wave.level_error_volts
    )


def edge_as_seen(shot: Shot, pin: str) -> tuple[float, float]:
    """An edge's time from 10 to 90 %, and the delay to its 10 %, with the wiring's part left in.

    Nothing is known of their errors, so they are for rows that are logged.
    """
    output, cause = (Progress.between(shot.waves[n], shot.swings[n]) for n in (pin, shot.cause))
    start, end = output.crossing(START), output.crossing(END)
    if not (output.starts_at_rest and math.isfinite(end - start)):
        return math.inf, math.inf
    return float(end - start), float(start - cause.crossing(MIDDLE))


def not_following_their_pulls(bench: Bench, pins: Collection[str]) -> dict[str, bool]:
    """The floating pins whose probes do not follow their own pull line, and that line alone.

    Each is given with whether it follows another line instead, as a misplaced probe does.
    """
    pulls = {pin: bench.hands.pull_on(pin) for pin in pins}
    raised_by: dict[str, set[str]] = {pin: set() for pin in pins}
    for line in dict.fromkeys(pull.line for pull in pulls.values()):
        for pin, share in _shares(bench, pins, [line]).items():
            raised_by[pin].update([line] * (share > MIDDLE))
    return {
        pin: bool(lines) and pulls[pin].line not in lines
        for pin, lines in raised_by.items()
        if lines != {pulls[pin].line}
    }


def leakage(
    bench: Bench,
    pins: Collection[str],
    set_floating: Callable[[bool], object],
    window: tuple[float, float],
    most_amps: float,
) -> dict[str, Reading]:
    """Each pin's larger 3-state current, from what it drops across its pull resistor.

    A leak moves its own pin, so it is scaled up as if it were resistive, to the end of the
    datasheet's `window`. A pin that is not shown to reach its probe reads as not a number.
    """
    if not pins:
        return {}
    lines = {bench.hands.pull_on(pin).line for pin in pins}
    set_floating(False)
    low, high = _shares(bench, pins, ()), _shares(bench, pins, lines)
    unproved = {pin for pin in pins if abs(high[pin] - low[pin]) > _HELD}
    set_floating(True)
    astray = not_following_their_pulls(bench, pins)
    for pin in filter(astray.get, astray):
        channel = bench.scope.wiring.channel_of[pin]
        raise InstrumentError("scope", f"probe {channel} is on another pin; put it on {pin}")
    sides = [_currents(bench, pins, raised, window, most_amps) for raised in ((), lines)]
    bench.hands.pull_high(())
    worst = {pin: max((side[pin] for side in sides), key=abs) for pin in pins}
    return {
        pin: Reading(math.nan) if pin in {*unproved, *astray} and abs(amps) < most_amps else amps
        for pin, amps in worst.items()
    }


def _pull(bench: Bench, pins: Collection[str], lines: Collection[str]) -> None:
    bench.hands.pull_high(lines)
    lags = (bench.hands.pull_on(pin).ohms * bench.bias.probed_farads(pin) for pin in pins)
    bench.wait(_TIME_CONSTANTS * float(max(lags)))


def _shares(bench: Bench, pins: Collection[str], lines: Collection[str]) -> dict[str, float]:
    """Each pin's level as a share of its pull's HIGH, with these lines raised."""
    _pull(bench, pins, lines)
    tops = {pin: float(bench.hands.pull_on(pin).high_volts) for pin in pins}
    waves = bench.scope.capture({p: (0.0, tops[p]) for p in pins}, _QUICK_S, points=_POINTS)
    return {pin: float(waves[pin].volts.mean()) / tops[pin] for pin in pins}


def _currents(
    bench: Bench,
    pins: Collection[str],
    lines: Collection[str],
    window: tuple[float, float],
    most_amps: float,
) -> Mapping[str, Reading]:
    probes, budget, found = bench.scope.wiring, bench.bias.budget, {}
    probe_ohms = probes.probe_ohms * Reading(1.0, probes.probe_ohms_tolerance)
    pulls = {pin: bench.hands.pull_on(pin) for pin in pins}
    sources = {pin: pull.high_volts if lines else Reading(0.0) for pin, pull in pulls.items()}
    spans = {}
    for pin, (_, ohms, _) in pulls.items():
        kept = float(probe_ohms / (probe_ohms + ohms))
        rest, reach = float(sources[pin]) * kept, _ROOM * most_amps * float(ohms) * kept
        spans[pin] = (rest - reach, rest + reach)
    _pull(bench, pins, lines)
    # Much of a scope's error grows with its screen, so a second look is on the smallest that fits.
    for pin, wave in bench.scope.capture(spans, hum.REJECTING_S, points=_POINTS).items():
        if not wave.clipped.any():
            room = wave.level_error_volts
            spans[pin] = (float(wave.volts.min()) - room, float(wave.volts.max()) + room)
    for pin, wave in bench.scope.capture(spans, hum.REJECTING_S, points=_POINTS).items():
        fit, ohms = hum.fit(wave.times, wave.volts), pulls[pin].ohms
        volts = float(fit.terms[0])
        amps = (sources[pin] - volts) / ohms - volts / probe_ohms
        unsure_volts = fit.terms[0].uncertainty + wave.level_error_volts
        others = fit.hum_left * budget.hum_amps + window[1] / budget.insulation_ohms
        amps += Reading(0.0, unsure_volts * float(1 / ohms + 1 / probe_ohms) + others)
        # What stands across a resistive leak at the window's far end, and what does now.
        full, now = (window[1], volts) if amps > 0 else (window[1] - window[0], window[1] - volts)
        # Each direction shows most on one side, so only there is it scaled.
        scale = max(full / now, 1.0) if (amps > 0) == bool(lines) and now > 0 else 1.0
        found[pin] = Reading(math.copysign(math.inf, amps)) if wave.clipped.any() else amps * scale
    return found


def output_leakage(
    dut: Dut,
    bench: Bench,
    check: Check,
    hookup: Hookup,
    set_floating: Callable[[bool], object],
    window: tuple[float, float],
    most_amps: float,
) -> None:
    """Row `output_leakage`, on the pins that this hookup probes."""
    pins = [pin for pin in check.pins("output_leakage") if pin in hookup.probes]

    def silent() -> Collection[str]:
        set_floating(True)
        return not_following_their_pulls(bench, pins)

    second_look(dut, bench, silent)
    for pin, amps in leakage(bench, pins, set_floating, window, most_amps).items():
        check("output_leakage", amps, "A", pin)


def reference(
    dut: Dut, bench: Bench, check: Check, hookup: Hookup, typical_volts: Mapping[str, float]
) -> None:
    """Row `reference`, if this hookup has the DMM on one of its pins."""
    pin = hookup.dmm[0] if hookup.dmm else ""
    if pin in check.pins("reference"):
        far = _FAR * typical_volts[pin]
        second_look(
            dut, bench, lambda: [pin] * (abs(bench.measure_volts(pin) - typical_volts[pin]) > far)
        )
        check("reference", bench.measure_volts(pin), "V", pin)
