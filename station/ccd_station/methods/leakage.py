"""3-state leakage, in both directions, on the scope or on the SMU as station.toml chooses."""

import math
from collections.abc import Callable, Collection

from ccd_instruments import Reading
from ccd_instruments.waveform import Waveform
from ccd_station.bench.bench import Bench
from ccd_station.config.calibration import LeakageInstrument
from ccd_station.methods import floating_pins
from ccd_station.methods.floating_pins import Observation
from ccd_station.session.check import Check

# What a board may leak, and what it may gain after calibration, as fractions of full scale.
_BOARD_SHARE, _DRIFT_SHARE = 0.01, 0.002


def three_state(
    bench: Bench,
    pins: Collection[str],
    set_floating: Callable[[bool], object],
    check: Check | None = None,
) -> dict[str, Reading]:
    """Each pin's larger current, with its sign, at the two levels of the fixture's [leakage].

    `set_floating` puts the outputs in 3-state, or with False lets them drive; they end floating.
    With `check`, the report draws the worst pin's trace. A pin that is not shown to reach its
    probe reads as not a number, which fails.
    """
    if not pins:
        return {}
    bench.bias.require_wired(pins)
    wiring, instrument = bench.bias.wiring, bench.bias.instrument
    reached = set(pins)
    if (instrument, wiring.method) == ("scope", "drop"):
        set_floating(False)
        reached = floating_pins.moving_their_probes(bench, pins)
    set_floating(True)
    sides = observe(bench, pins, instrument)
    worst = {}
    for pin in pins:
        both = [
            (_corrected(bench, pin, side, found[pin]), side) for side, found in enumerate(sides)
        ]
        worst[pin] = max(both, key=lambda each: abs(each[0]))
    pin = max(worst, key=lambda pin: abs(worst[pin][0]))
    side = worst[pin][1]
    if check is not None and (wave := sides[side][pin].wave):
        _plot(check, pin, wave, (wiring.low_volts, wiring.high_volts)[side])
    return {pin: worst[pin][0] if pin in reached else Reading(math.nan) for pin in pins}


def observe(
    bench: Bench, pins: Collection[str], instrument: LeakageInstrument
) -> list[dict[str, Observation]]:
    """The currents at the low level, then at the high one."""
    wiring = bench.bias.wiring
    levels = (wiring.low_volts, wiring.high_volts)
    if instrument == "smu":
        return [floating_pins.by_smu(bench, pins, volts) for volts in levels]
    observer = floating_pins.by_slope if wiring.method == "slope" else floating_pins.by_drop
    with bench.relays(**dict.fromkeys(wiring.relays, True)):
        return [observer(bench, pins, volts) for volts in levels]


def _corrected(bench: Bench, pin: str, side: int, seen: Observation) -> Reading:
    """The chip's own current, at the bias level."""
    wiring, calibration = bench.bias.wiring, bench.bias.calibration(pin)
    if not math.isfinite(seen.amps):
        return seen.amps
    if empty := calibration and calibration.empty.get(bench.bias.instrument):
        # The empty socket's reading holds the errors of the probe and of the gain on its current.
        amps = (
            seen.amps - float(seen.probe_amps) - Reading(empty.amps[side], empty.uncertainty_amps)
        )
        scaled, board = float(amps), _DRIFT_SHARE
        insulation_amps = 0.0
    else:
        amps, scaled, board = seen.amps - seen.probe_amps, float(seen.amps), _BOARD_SHARE
        insulation_amps = wiring.high_volts / bench.bias.budget.insulation_ohms
    board_amps = max(board * wiring.full_scale_amps, insulation_amps)
    amps += Reading(0.0, math.hypot(scaled * seen.scale_error, board_amps))
    # A leak moves its own pin. A resistive one would be larger at the bias level, so take it to
    # be that, from the nearest source that it could have; a steady one is within the uncertainty.
    bias, source = (wiring.high_volts, 0.0) if side else (wiring.low_volts, wiring.high_volts)
    remaining = (seen.volts - source) / (bias - source)
    if not 0 < remaining < 1:
        return amps
    return amps / remaining + Reading(0.0, amps / remaining - amps)


def _plot(check: Check, pin: str, wave: Waveform, bias_volts: float) -> None:
    check.plot(
        f"3-state leakage, the worst pin: {pin}",
        {pin: (wave.times, wave.volts)},
        x=("Time", "s"),
        y=("Level", "V"),
        levels={"bias": bias_volts},
    )
