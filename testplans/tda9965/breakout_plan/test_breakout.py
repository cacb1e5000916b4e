"""The TDA9965 on the breakout bench. It is programmed, but no word shows without pixels."""

import pytest

from ccd_station import Bench, Check, Dut, Hookup
from ccd_station.methods import by_hand

pytestmark = pytest.mark.needs("dmm")


@by_hand.at(1, 2)
def test_regulator_on(hookup: Hookup, dut: Dut, bench: Bench, check: Check) -> None:
    """References with the regulator on."""
    by_hand.reference(dut, bench, check, hookup, {"VRB": 1.3, "VRT": 3.65})
