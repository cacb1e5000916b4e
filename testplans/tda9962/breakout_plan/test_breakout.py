"""The TDA9962 on the breakout bench: OFDOUT on the DMM, and 3-state leakage on the scope."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut, Hookup
from ccd_station.methods import by_hand, dc, steps

from ..test_dc import ofd_volts

pytestmark = pytest.mark.needs("dmm", "scope")
_WINDOW_FROM_VOLTS, _MOST_AMPS = 0.5, 20e-6


@by_hand.at(1)
def test_ofd_dac(hookup: Hookup, dut: Dut, bench: Bench, check: Check) -> None:
    """Control DAC."""
    volts_at = partial(ofd_volts, dut, bench)
    by_hand.second_look(dut, bench, lambda: ["OFDOUT"] * (volts_at(255) - volts_at(0) < 0.1))
    steps.dac(check, "ofd", "OFDOUT", dc.dac_transfer(8, volts_at))


@by_hand.at(1, 2, 3)
def test_three_state_leakage(hookup: Hookup, dut: Dut, bench: Bench, check: Check) -> None:
    """3-state leakage."""
    window = (_WINDOW_FROM_VOLTS, dut.rails["VCCO"])
    by_hand.output_leakage(
        dut, bench, check, hookup, lambda floating: dut.drive(OE=floating), window, _MOST_AMPS
    )
