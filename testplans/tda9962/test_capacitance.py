"""The TDA9962's input capacitance, which only the table of a bench with an LCR meter turns on."""

import pytest

from ccd_station import Bench, Check, Dut


@pytest.mark.needs("lcr")
def test_input_capacitance(dut: Dut, bench: Bench, check: Check) -> None:
    """Input capacitance."""
    for pin in check.pins("input_capacitance"):
        check("input_capacitance", bench.measure_farads(pin), "F", pin=pin)
