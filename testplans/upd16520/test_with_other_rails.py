"""The µPD16520 at the two ends of its operating range. The file's name makes this test the last."""

import pytest

from ccd_station import Bench, Check, Dut

from .channels import disobedient, row_for, table_of

pytestmark = pytest.mark.needs("dmm", "switch")


def check_function(dut: Dut, bench: Bench, check: Check, corner: str) -> None:
    pins = check.pins("range_function", corner)
    states = {(pin, row_for(pin, rail)): None for pin in pins for rail in table_of(pin).values()}
    bad = disobedient(dut, bench, states)
    for pin in pins:
        check("range_function", pin not in bad, pin=pin, corner=corner)
    dut.drive(**dut.idle_levels)


def test_supply_range(dut: Dut, bench: Bench, check: Check) -> None:
    """The ends of the supply range."""
    if check.due("range_function", "low"):
        dut.set_rails("untripped")
        dut.set_rails("low")
        check_function(dut, bench, check, "low")
        dut.set_rails("untripped")
    if check.due("range_function", "high") or check.due("range_current"):
        dut.set_rails("high")
        for rail in check.pins("range_current"):
            check("range_current", abs(bench.measure_supply_amps(rail)), "A", rail)
        check_function(dut, bench, check, "high")
