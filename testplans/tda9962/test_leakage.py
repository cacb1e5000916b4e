"""The TDA9962's data outputs in 3-state."""

import pytest

from ccd_station import Bench, Check, Dut
from ccd_station.methods import converter_steps, steps


@pytest.mark.needs("leakage")
def test_three_state_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    """3-state leakage."""
    steps.output_leakage(bench, check, lambda floating: dut.drive(OE=floating))


@pytest.mark.needs("smu", "switch")
def test_leakage_between(dut: Dut, bench: Bench, check: Check) -> None:
    """3-state leakage, between the two ends."""
    # The two ends were taken with zeros behind the outputs.
    dut.program(gain_code=64)
    converter_steps.hold_word(dut, "white")
    dut.drive(OE=True)
    steps.leakage_between(bench, check, (1.0, 2.0), recheck_amps=19.5e-6)
