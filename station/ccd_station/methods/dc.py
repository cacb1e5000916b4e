"""DC methods: contact, shorts, leakage, loaded outputs and DACs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ccd_instruments import Reading
from ccd_station.bench.bench import Bench

CONTACT_AMPS, WEAK_AMPS = 100e-6, 10e-6
# For the decoupling of the other rails to charge too.
_FOLLOWING_S = 0.03
# This takes 20 V from 100 nF.
_DRAINING_S = 0.02
# How long an output is given to make the rest of a step.
_TAIL_S = 0.02
# How far out the SMU may force a logic level.
_FORCED_ERROR_VOLTS = 3e-3
# The supply's error and the drop across its shunt, as a share of a rail.
_RAIL_ERROR_SHARE = 0.008


def diode_volts(
    bench: Bench, pin: str, *, into_pin: bool = False, amps: float = CONTACT_AMPS
) -> Reading:
    """The drop across a pin's protection diode, with the chip off and all other pins grounded.

    An open pin reads beyond the range, and one shorted to any other pin reads near zero.
    """
    bench.power_off()
    return bench.force_amps(pin, amps if into_pin else -amps, limit_volts=2.0, ground_others=True)


def clamped_rail_volts(bench: Bench, rail: str) -> Reading:
    """Like `diode_volts`, for a rail that has clamp diodes to other rails.

    Those rails are not grounded. If the pin is open, the current goes through a clamp and another
    rail's diode, so the reading is higher by the clamp's drop.
    """
    bench.power_off()
    return bench.force_amps(rail, -CONTACT_AMPS, limit_volts=2.0, settle_s=_FOLLOWING_S)


def rail_ohms(bench: Bench, rail: str, *, negative: bool = False) -> Reading:
    """A rail's resistance to all other pins with the chip off. A sound one shows its bleeder."""
    bench.power_off()
    amps = -CONTACT_AMPS if negative else CONTACT_AMPS
    return bench.force_amps(rail, amps, limit_volts=2.0, ground_others=True) / amps


def worst_leakage(
    bench: Bench,
    pin: str,
    levels: Iterable[float],
    limit_amps: float = 1e-5,
    *,
    amps_per_volt: float = 0.0,
) -> Reading:
    """The largest current into a pin, with its sign, over some voltages.

    A biased input's current follows its voltage. Give the steepest such slope as `amps_per_volt`,
    and the forced level's own error joins the uncertainty.
    """
    readings = (bench.force_volts(pin, volts, limit_amps=limit_amps) for volts in levels)
    return _largest(readings) + forcing_error(amps_per_volt)


def forcing_error(amps_per_volt: float) -> Reading:
    """What the error of a forced level adds to a current that follows it this steeply."""
    return Reading(0.0, amps_per_volt * _FORCED_ERROR_VOLTS)


def levels_over(span: tuple[float, float], most_step: float = 0.5) -> list[float]:
    """Evenly spaced voltages, from one end of a span to the other."""
    low, high = span
    steps = max(math.ceil((high - low) / most_step - 1e-9), 1)
    return [low + (high - low) * step / steps for step in range(steps + 1)]


def swept_leakage(
    bench: Bench,
    pin: str,
    levels: Iterable[float],
    limit_amps: float = 1e-5,
    *,
    recheck_amps: float = math.inf,
) -> Reading:
    """The largest current into a pin over many voltages, from one quick sweep.

    The sweep does not reject mains hum. So a level whose current may be beyond `recheck_amps` is
    read again, more slowly. If hum could decide the verdict, give a little less than the row's
    limit.
    """
    found = bench.sweep_volts(pin, tuple(levels), limit_amps=limit_amps)
    for volts, amps in found.items():
        if abs(amps) + amps.uncertainty > recheck_amps:
            found[volts] = bench.force_volts(pin, volts, limit_amps=limit_amps)
    return _largest(found.values())


def _largest(currents: Iterable[Reading]) -> Reading:
    """A current out of a pin comes from a rail, and follows that rail's error."""
    amps = max(currents, key=abs)
    return amps + Reading(0.0, amps * _RAIL_ERROR_SHARE) if -math.inf < amps < 0 else amps


def loaded_volts(
    bench: Bench,
    pin: str,
    amps: float,
    *,
    toward_volts: float,
    reference: str = "GND",
    up_to: float = 1.0,
    resolve: float | None = None,
) -> Reading:
    """An output's voltage above `reference` while it is pulled toward a level above ground.

    With `resolve`, the load is taken to move the output by less than `up_to`. That bounds the mains
    hum on it, so that a reading may be quicker than a line cycle.
    """
    with bench.load(pin, amps, toward_volts=toward_volts):
        if resolve is None:
            return bench.measure_volts(pin, reference, up_to=up_to)
        ohms = abs(up_to / amps)
        return bench.measure_volts(pin, reference, up_to=up_to, resolve=resolve, source_ohms=ohms)


def late_share(bench: Bench, read: Callable[[], Reading], before: Reading) -> Reading:
    """Of a rise from `before` that has just begun, the share that follows a first reading."""
    early = read()
    bench.wait(_TAIL_S)
    late = read()
    return abs((late - early) / (late - before)) if late > before else Reading(math.nan)


def drain(bench: Bench, pin: str) -> None:
    """Empty the filter capacitor on a pin that is not being fed, so that it holds no old level."""
    with bench.load(pin, CONTACT_AMPS, toward_volts=0.0, settle_s=_DRAINING_S):
        pass


def output_ohms(
    bench: Bench,
    pin: str,
    amps: float,
    *,
    toward_volts: float,
    reference: str = "GND",
    up_to: float = 10.0,
) -> Reading:
    """An output's resistance, from how far a load moves it. Infinite if it cannot feed the load.

    Against a steady `reference` near the output's level, a small sag is read on a low range.
    """
    unloaded = bench.measure_volts(pin, reference, up_to=up_to)
    with bench.load(pin, amps, toward_volts=toward_volts) as drawn:
        if abs(drawn) < amps / 2:
            return Reading(math.inf)
        return (bench.measure_volts(pin, reference, up_to=up_to) - unloaded) / drawn


@dataclass(frozen=True)
class DacTransfer:
    """A DAC's output at the codes that were measured, as volts above `base`."""

    bits: int
    volts: dict[int, Reading]
    base: float = 0.0

    @property
    def zero(self) -> Reading:
        return self.volts[0] + self.base

    @property
    def full(self) -> Reading:
        return self.volts[(1 << self.bits) - 1] + self.base

    @property
    def span(self) -> Reading:
        return self.volts[(1 << self.bits) - 1] - self.volts[0]

    def weight(self, bit: int) -> Reading:
        return self.volts[1 << bit] - self.volts[0]

    def errors_lsb(self) -> dict[int, Reading]:
        """How far each code is from the line between the ends."""
        lsb = self.span / ((1 << self.bits) - 1)
        return {
            code: (volts - self.volts[0]) / lsb - code for code, volts in sorted(self.volts.items())
        }

    def worst_error_lsb(self) -> Reading:
        return max(self.errors_lsb().values(), key=abs)


def dac_transfer(bits: int, measure_at: Callable[[int], Reading], base: float = 0.0) -> DacTransfer:
    """Measure the ends, each bit alone, and the code below each carry, where errors add up.

    `base` is the level of the pin that `measure_at` reads against, if that is not ground.
    """
    top = (1 << bits) - 1
    codes = {0, top, *(1 << bit for bit in range(bits)), *((1 << bit) - 1 for bit in range(bits))}
    codes |= {top // 3, top - top // 3, top - top // 4}
    return DacTransfer(bits, {code: measure_at(code) for code in sorted(codes)}, base)
