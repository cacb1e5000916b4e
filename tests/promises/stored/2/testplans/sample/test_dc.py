"""A text, a sweep and a grade."""

import pytest

from ccd_station import Bench, Check, Dut
from ccd_station.methods.sweeps import sweep

pytestmark = pytest.mark.needs("dmm", "switch")


def test_sample(dut: Dut, bench: Bench, check: Check) -> None:
    check("chip_id", f"00{dut.read('chip_id')}")
    check("supply_current", bench.measure_supply_amps("VDD"), "A")
    for at in sweep(dut, code=[0, 255]):
        check("out", bench.measure_volts("OUT"), "V", at=at)
