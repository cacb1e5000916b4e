"""The TDA9991HL's on-resistance and edges. They come early, before the converter has warmed it."""

import math
from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import edges

from .converter import USUAL_NS_APART, Converter
from .drivers import LINES, SUPPLY_OF, single_out

pytestmark = pytest.mark.needs("dmm", "switch")
_PULSE_AMPS, _TYPICAL_OHMS = 0.2, 0.66
# Warming cannot raise a resistance by a larger share in a second, so any more is not taken out.
_MOST_DRIFT_PER_S = 0.03
# The converter has already run for up to this long, to have its start-up timed.
_EARLIER_RUNNING_S = 0.2
# The share by which warming may depart from a straight line.
_BEND = 0.1


@pytest.mark.needs("smu")
def test_on_resistance(dut: Dut, bench: Bench, check: Check) -> None:
    """On-resistance, pulsed at 200 mA.

    The first switch is pulsed again at the end, which shows how fast they all drift as they warm.
    """
    started_at = bench.now()
    Converter(dut, bench, **USUAL_NS_APART)

    def pulse(pin: str, corner: str) -> tuple[Reading, float]:
        reference = single_out(dut, pin, corner == "high")
        amps = -_PULSE_AMPS if corner == "high" else _PULSE_AMPS
        return bench.pulse_ohms(pin, amps, reference=reference), bench.now() - started_at

    corners = check.corners("on_resistance")
    due = [(pin, corner) for corner in corners for pin in check.pins("on_resistance", corner)]
    found = [pulse(*switch) for switch in due]
    (first, first_s), (again, again_s) = found[0], pulse(*due[0])
    drift = float((again / first - 1) / (again_s - first_s))
    drift = min(max(drift, 0.0), _MOST_DRIFT_PER_S) if math.isfinite(drift) else 0.0
    for (pin, corner), (ohms, seconds) in zip(due, found, strict=True):
        warming = Reading(1 + drift * seconds, drift * (_EARLIER_RUNNING_S + _BEND * seconds))
        check("on_resistance", ohms / warming, "Ω", pin, corner)


def capture_pair(dut: Dut, bench: Bench, number: str, rising: bool, swing: float) -> edges.Shot:
    """An A driver and the B driver of the same number, each with its own input."""
    logic = dut.rails["VDDD"]
    inputs, outputs = ((logic, 0.0), (0.0, swing)) if rising else ((0.0, logic), (swing, 0.0))
    pins = (f"VA{number}", f"VB{number}")
    dut.drive(**dict.fromkeys(pins, rising))
    return edges.capture(
        bench,
        partial(dut.drive, **dict.fromkeys(pins, not rising)),
        cause=(pins[0], *inputs),
        outputs={f"A{number}": outputs, f"B{number}": outputs, pins[1]: inputs},
        seconds=180e-9,
        supplies=SUPPLY_OF,
        output_ohms=_TYPICAL_OHMS,
    )


@pytest.mark.needs("scope")
def test_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """Rise and fall time at 6.8 nF, delay and skew."""
    swing = Converter(dut, bench, **USUAL_NS_APART).swing("HFB")
    for corner, timed in (
        ("rising", check.pins("rise_time")),
        ("falling", check.pins("fall_time")),
    ):
        delayed, delays = check.pins("delay", corner), {}
        needed = LINES if check.due("skew", corner) else [*timed, *delayed]
        for number in sorted({pin[1] for pin in needed}):
            shot = capture_pair(dut, bench, number, corner == "rising", swing)
            shot.plot(check, f"A{number} and B{number} {corner}")
            for pin in (f"A{number}", f"B{number}"):
                if pin in timed and corner == "rising":
                    check("rise_time", shot.edge_time(pin), "s", pin)
                elif pin in timed:
                    check("fall_time", shot.edge_time(pin), "s", pin)
                delays[pin] = shot.onset(pin, since=f"V{pin}")
                if pin in delayed:
                    check("delay", delays[pin], "s", pin, corner)
        if check.due("skew", corner):
            check("skew", edges.skew(delays.values()), "s", corner=corner)
