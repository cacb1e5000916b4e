"""The µPD16520 on the breakout bench: each output's levels and edges, on the scope."""

import pytest

from ccd_station import Bench, Check, Dut, Hookup, Reading
from ccd_station.methods import by_hand, edges

from ..channels import inputs_of, levels_for, rail_volts, row_for, table_of
from ..test_timing import Rails, read, shutter, transfer

pytestmark = pytest.mark.needs("scope")
_TRIGGER, _TRIGGER_VOLTS = "edge.trigger", 3.3
_WITHIN_VOLTS = 1.5


def rest(dut: Dut, pin: str) -> None:
    dut.drive(**dict.fromkeys(inputs_of(pin), True), **{_TRIGGER: False})


def level_error(dut: Dut, bench: Bench, pin: str) -> Reading:
    """The worst row of its function table. The others stay at VSS, so this names its probe too."""
    errors = []
    for row, rail in table_of(pin).items():
        dut.drive(**levels_for(pin, row))
        errors.append(by_hand.level_error(bench, pin, rail_volts(dut, rail), _WITHIN_VOLTS))
    rest(dut, pin)
    return max(errors, key=abs)


def edge(dut: Dut, bench: Bench, pin: str, rails: Rails, corner: str) -> edges.Shot:
    """A spare line moves with the inputs, so the trigger's probe need not move."""
    start, end = rails(pin) if corner == "rise" else rails(pin)[::-1]
    dut.drive(**levels_for(pin, row_for(pin, start)))
    shot = edges.capture(
        bench,
        lambda: dut.drive(**levels_for(pin, row_for(pin, end)), **{_TRIGGER: True}),
        cause=(_TRIGGER, 0.0, _TRIGGER_VOLTS),
        outputs={pin: (rail_volts(dut, start), rail_volts(dut, end))},
        seconds=1.2e-6 if pin == "SUBO" else 2.5e-6,
    )
    rest(dut, pin)
    return shot


def check_edges(dut: Dut, bench: Bench, check: Check, name: str, rails: Rails, pin: str) -> None:
    for corner in check.corners(name):
        if pin in check.pins(name, corner):
            shot = edge(dut, bench, pin, rails, corner)
            check(name, shot.edge_time(pin), "s", pin, corner)
            if pin in ("TO1", "BO1", "SUBO"):
                shot.plot(check, f"{pin}: {rails.__name__} {corner}")


@by_hand.at(1, 2, 3, 4)
def test_hookup(hookup: Hookup, dut: Dut, bench: Bench, check: Check) -> None:
    """Levels and edges."""
    pins = [pin for pin in hookup.probes if pin != _TRIGGER]
    by_hand.second_look(
        dut, bench, lambda: [p for p in pins if not abs(level_error(dut, bench, p)) < _WITHIN_VOLTS]
    )
    for pin in pins:
        check("scope_level", level_error(dut, bench, pin), "V", pin)
        check_edges(dut, bench, check, "edge_transfer", transfer, pin)
        check_edges(dut, bench, check, "edge_read", read, pin)
        check_edges(dut, bench, check, "edge_shutter", shutter, pin)
