"""The TDA9991HL on the breakout bench. At each hookup: a regulator, then the probed drivers."""

from collections.abc import Collection
from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Hookup, Reading
from ccd_station.methods import by_hand, edges

from ..converter import FAR_APART, REGULATORS, USUAL_NS_APART, Converter
from ..drivers import INPUT_OF, single_out
from ..test_2_regulators import each_bit, lowest_code

pytestmark = pytest.mark.needs("dmm", "scope")
_START_S, _CHANGE_S = 0.3, 0.1
_LOWEST_NS_CODE = 7
_WITHIN_VOLTS = 1.5
# Beside a 10 MΩ probe, this pulls a driver to just under the 6 V of its leakage's condition.
_PULL_VOLTS, _WINDOW, _MOST_AMPS = 6.45, (0.0, 6.0), 1e-6


class TimedConverter(Converter):
    """No meter is free to watch START, so it waits as long as the slowest good chip needs."""

    _is_running = False

    def _settle(self, fields: dict[str, int], bleed: bool) -> None:
        self._bench.wait(_CHANGE_S if self._is_running else _START_S)
        self._is_running = True


def level_errors(dut: Dut, bench: Bench, pins: Collection[str]) -> dict[str, Reading]:
    """Each driver HIGH while all others are LOW, then the reverse, which also names its probe."""
    errors = {}
    for pin in pins:
        both = []
        for high in (True, False):
            single_out(dut, pin, high)
            volts = REGULATORS["SH" if pin == "SHO" else "HFB"].usual_volts * high
            both.append(by_hand.level_error(bench, pin, volts, _WITHIN_VOLTS))
        errors[pin] = max(both, key=abs)
    return errors


def silent(dut: Dut, bench: Bench, regulator: str, pins: Collection[str]) -> list[str]:
    converter, scale = TimedConverter(dut, bench, **FAR_APART), REGULATORS[regulator]
    expected = scale.volts(FAR_APART.get(scale.field, scale.usual_code))
    errors = level_errors(dut, bench, pins)
    astray = [regulator] * (abs(converter.volts(regulator) / expected - 1) > 0.1)
    return astray + [pin for pin in pins if not abs(errors[pin]) < _WITHIN_VOLTS]


def capture(dut: Dut, bench: Bench, cause: str, pins: Collection[str], rising: bool) -> edges.Shot:
    logic, is_shutter = dut.rails["VDDD"], "SHO" in pins
    swing = REGULATORS["SH" if is_shutter else "HFB"].usual_volts
    inputs = [INPUT_OF[pin] for pin in pins]
    dut.drive(**dict.fromkeys(inputs, rising))
    return edges.capture(
        bench,
        partial(dut.drive, **dict.fromkeys(inputs, not rising)),
        cause=(cause, logic, 0.0) if rising else (cause, 0.0, logic),
        outputs=dict.fromkeys(pins, (0.0, swing) if rising else (swing, 0.0)),
        seconds=600e-9,
    )


def time_edges(dut: Dut, bench: Bench, check: Check, cause: str, pins: Collection[str]) -> None:
    for corner in ("rising", "falling"):
        shot = capture(dut, bench, cause, pins, corner == "rising")
        shot.plot(check, f"{' and '.join(pins)} {corner}")
        for pin in pins:
            edge_s, delay_s = by_hand.edge_as_seen(shot, pin)
            if pin == "SHO":
                check("shutter_edge", edge_s, "s", corner=corner)
                continue
            check("delay", delay_s, "s", pin, corner)
            if corner == "rising":
                check("rise_time", edge_s, "s", pin)
            else:
                check("fall_time", edge_s, "s", pin)


@by_hand.at(1, 2, 3, 4, 5)
def test_hookup(hookup: Hookup, dut: Dut, bench: Bench, check: Check) -> None:
    """A regulator and its drivers."""
    assert hookup.dmm is not None
    regulator, pins = hookup.dmm[0], [pin for pin in hookup.probes if pin in INPUT_OF]
    by_hand.second_look(dut, bench, partial(silent, dut, bench, regulator, pins))
    converter = TimedConverter(dut, bench, **FAR_APART)
    if "SHO" in pins:  # The DMM is back on NS, now that SFD's latch is proved.
        lowest_code(converter, check, "NS", _LOWEST_NS_CODE)
    else:
        each_bit(converter, check, regulator)
        if regulator != "NS":
            lowest_code(converter, check, regulator)
    dut.reset()
    TimedConverter(dut, bench, **USUAL_NS_APART)
    for pin, error in level_errors(dut, bench, pins).items():
        check("scope_level", error, "V", pin)
    time_edges(dut, bench, check, hookup.probes[0], pins)
    if lines := [pin for pin in pins if pin in check.pins("output_leakage")]:
        dut.set_rails(VDDA1=_PULL_VOLTS)
        found = by_hand.leakage(
            bench, lines, lambda off: dut.program(three_state=off), _WINDOW, _MOST_AMPS
        )
        for pin, amps in found.items():
            check("output_leakage", amps, "A", pin)
