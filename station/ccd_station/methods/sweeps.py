"""Sweeps and shmoos over rails, registers and clock rates, and searches along one of them."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack

from ccd_instruments import Reading
from ccd_station.bench.dut import Dut
from ccd_station.errors import PlanError, suggestion

_BUS, _PIXELS = "bus_hz", "pixel_hz"
MOST_POINTS = 100_000


def sweep(dut: Dut, /, **axes: Iterable[float]) -> Iterator[dict[str, float]]:
    """Put the chip at every combination of the axes, and yield each as `check` takes it in `at`.

    An axis is a rail, a field, `bus_hz` or `pixel_hz`, and the last changes fastest. The bus's
    rate is yielded as it really is. After the last point, the rails go back to where they were.
    """
    rails, fields = dut.rails, dut.fields
    known = [*rails, *fields, _BUS, _PIXELS]
    for name in axes.keys() - set(known):
        raise PlanError(f"Cannot sweep {name}; {suggestion(name, known)}")
    values = [list(itertools.islice(each, MOST_POINTS + 1)) for each in axes.values()]
    if not 0 < math.prod(map(len, values)) <= MOST_POINTS:
        raise PlanError(f"A sweep has 1 to {MOST_POINTS:,} points; change its axes.")
    for combination in itertools.product(*values):
        point = dict(zip(axes, combination, strict=True))
        dut.set_rails(**{rail: float(point.get(rail, volts)) for rail, volts in rails.items()})
        # At the usual rate, so that a point beyond the bus's reach still has its other conditions.
        dut.program(**{name: point[name] for name in fields if name in point})  # type: ignore[arg-type]
        with ExitStack() as rates:
            if _BUS in point:
                point[_BUS] = rates.enter_context(dut.bus_rate(point[_BUS]))
            if _PIXELS in point:
                rates.enter_context(dut.pixel_rate(point[_PIXELS]))
            yield point
    dut.set_rails(**rails)


def find_threshold(
    is_past: Callable[[float], object],
    start: float,
    end: float,
    resolution: float,
    *,
    hysteresis: bool = False,
) -> Reading:
    """The level between `start` and `end` from which `is_past` is true, by halving the range.

    With `hysteresis`, each try begins again from `start`. The result is infinite if the threshold
    lies outside the range, so that no limit can pass it.
    """
    if not (math.isfinite(end - start) and resolution > abs(end - start) * 1e-9):
        raise PlanError("A search needs finite ends, and a resolution above zero.")
    if is_past(start):
        return Reading(math.copysign(math.inf, start - end))
    if not is_past(end):
        return Reading(math.copysign(math.inf, end - start))
    before, past = start, end
    while abs(past - before) > resolution:
        if hysteresis and is_past(start):
            return Reading(math.nan)
        middle = (before + past) / 2
        before, past = (before, middle) if is_past(middle) else (middle, past)
    return Reading((before + past) / 2, abs(past - before) / 2)


def nearest_code(measure: Callable[[int], float], codes: Sequence[int], target: float) -> int:
    """The code whose reading is nearest the target. Readings must rise, or fall, along `codes`."""
    low, high = 0, len(codes) - 1
    error = {place: measure(codes[place]) - target for place in (low, high)}
    while high - low > 1 and error[low] * error[high] < 0:
        middle = (low + high) // 2
        error[middle] = measure(codes[middle]) - target
        low, high = (low, middle) if error[low] * error[middle] <= 0 else (middle, high)
    return codes[min(low, high, key=lambda place: abs(error[place]))]
