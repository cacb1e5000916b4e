"""The µPD16520 at the two ends of its operating range. The file's name makes this test the last."""

import pytest

from ccd_station import Bench, Check, Dut

from .channels import disobedient, inputs_of, levels_for, obeys_table, row_for, table_of

pytestmark = pytest.mark.needs("dmm", "switch")


def check_function(dut: Dut, bench: Bench, check: Check, corner: str) -> None:
    pins = check.pins("range_function", corner)
    states = {(pin, row_for(pin, rail)): None for pin in pins for rail in table_of(pin).values()}
    bad = disobedient(dut, bench, states)
    for pin in pins:
        check("range_function", pin not in bad, pin=pin, corner=corner)
    dut.drive(**dut.idle_levels)


def check_input_levels(dut: Dut, bench: Bench, check: Check, corner: str) -> None:
    """The fixture's margins suit only the usual VCC, so the SMU holds each input in turn.

    A threshold that does not follow VCC is too high at the least VCC, or too low at the greatest.
    """
    vcc, high = dut.rails["VCC"], corner == "low"
    volts, reference = (-0.2 * vcc, "VCC") if high else (0.3 * vcc, "GND")
    for pin in check.pins("range_input_levels", corner):
        obeyed = []
        for held in inputs_of(pin):
            # With its other input LOW, either input of a 3-level channel moves the output.
            row = "".join("H" if high and each == held else "L" for each in inputs_of(pin))
            dut.drive(**{**dut.idle_levels, **levels_for(pin, row), held: not high})
            with bench.hold(held, volts, limit_amps=5e-4, reference=reference):
                found = bench.measure_volts(pin, up_to=25.0, resolve=0.02)
            obeyed.append(obeys_table(dut, pin, row, found))
        check("range_input_levels", all(obeyed), pin=pin, corner=corner)
    dut.drive(**dut.idle_levels)


def test_supply_range(dut: Dut, bench: Bench, check: Check) -> None:
    """The ends of the supply range."""
    due = {*check.corners("range_function"), *check.corners("range_input_levels")}
    if low_corners := [corner for corner in ("low", "crossed") if corner in due]:
        dut.set_rails("untripped")
        for corner in low_corners:
            dut.set_rails(corner)
            check_function(dut, bench, check, corner)
            check_input_levels(dut, bench, check, corner)
        dut.set_rails("untripped")
    if "high" in due or check.due("range_current"):
        dut.set_rails("high")
        for rail in check.pins("range_current"):
            check("range_current", abs(bench.measure_supply_amps(rail)), "A", rail)
        check_function(dut, bench, check, "high")
        check_input_levels(dut, bench, check, "high")
