"""The µPD16520 at the two ends of its operating range. The file's name makes this test the last."""

import pytest

from ccd_station import Bench, Check, Dut

from .channels import obeys_table, output_volts, row_for, table_of

pytestmark = pytest.mark.needs("dmm", "switch")


def check_function(dut: Dut, bench: Bench, check: Check, corner: str) -> None:
    for pin in check.pins("range_function", corner):
        rows = [row_for(pin, rail) for rail in dict.fromkeys(table_of(pin).values())]
        obeyed = [obeys_table(dut, pin, row, output_volts(dut, bench, pin, row)) for row in rows]
        check("range_function", all(obeyed), pin=pin, corner=corner)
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
