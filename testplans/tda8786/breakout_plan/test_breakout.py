"""The TDA8786 on the breakout bench: OFDOUT and the references on the DMM, leakage on the scope."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Hookup
from ccd_station.methods import by_hand, dc, steps

from ..test_dc import ofd_volts

pytestmark = pytest.mark.needs("dmm", "scope")
_WINDOW_FROM_VOLTS, _MOST_AMPS = 0.5, 20e-6


@by_hand.at(1, 2, 3)
def test_hookup(hookup: Hookup, dut: Dut, bench: Bench, check: Check) -> None:
    """Levels and 3-state leakage."""
    if hookup.dmm == ("OFDOUT", "GND"):
        volts_at = partial(ofd_volts, dut, bench)
        by_hand.second_look(dut, bench, lambda: ["OFDOUT"] * (volts_at(255) - volts_at(0) < 0.1))
        steps.dac(check, "ofd", "OFDOUT", dc.dac_transfer(8, volts_at))
    by_hand.reference(dut, bench, check, hookup, {"VRB": 1.4, "VRT": 3.2})
    window = (_WINDOW_FROM_VOLTS, dut.rails["VCCO"])
    by_hand.output_leakage(
        dut, bench, check, hookup, lambda floating: dut.drive(OE=floating), window, _MOST_AMPS
    )
