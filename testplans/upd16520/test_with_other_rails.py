"""The µPD16520 at the two ends of its operating range. The file's name makes this test the last."""

import math

import pytest

from ccd_station import Bench, Check, Dut, Reading

from .channels import disobedient, inputs_of, levels_for, obeys_table, row_for, table_of

pytestmark = pytest.mark.needs("dmm", "switch")
# Of VCC: the errors of the SMU and of the supply together.
_LEVEL_ERROR_PER_CENT = 0.15


def check_function(dut: Dut, bench: Bench, check: Check, corner: str) -> None:
    pins = check.pins("range_function", corner)
    states = {(pin, row_for(pin, rail)): None for pin in pins for rail in table_of(pin).values()}
    bad = disobedient(dut, bench, states)
    for pin in pins:
        check("range_function", pin not in bad, pin=pin, corner=corner)
    dut.drive(**dut.idle_levels)


def obeys_inputs(dut: Dut, bench: Bench, pin: str, high: bool, per_cent: float) -> bool:
    """The fixture's margins suit only the usual VCC, so the SMU holds each input in turn."""
    volts = (per_cent / 100 - high) * dut.rails["VCC"]
    for held in inputs_of(pin):
        # With its other input LOW, either input of a 3-level channel moves the output.
        row = "".join("H" if high and each == held else "L" for each in inputs_of(pin))
        dut.drive(**{**dut.idle_levels, **levels_for(pin, row), held: not high})
        with bench.hold(held, volts, limit_amps=5e-4, reference="VCC" if high else "GND"):
            found = bench.measure_volts(pin, up_to=25.0, resolve=0.02)
        if not obeys_table(dut, pin, row, found):
            return False
    return True


def check_input_levels(dut: Dut, bench: Bench, check: Check, corner: str) -> None:
    """A threshold that does not follow VCC is too high at the least VCC, or too low at the most.

    A chip that fails at the limit gets an easier level too, which tells a near miss from a fault.
    """
    high = corner == "low"
    tried, neither = ((80.0, 80.1), math.inf) if high else ((30.0, 29.9), 0.0)
    for pin in check.pins("range_input_levels", corner):
        worked = next(
            (each for each in tried if obeys_inputs(dut, bench, pin, high, each)), neither
        )
        check("range_input_levels", Reading(worked, _LEVEL_ERROR_PER_CENT), "%", pin, corner)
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
