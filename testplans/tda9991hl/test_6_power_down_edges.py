"""What the edges of the TDA9991HL's PWD do."""

import pytest

from ccd_station import Bench, Check, Dut
from ccd_station.methods import bursts, edges, steadiness

from .converter import Converter

pytestmark = pytest.mark.needs("dmm", "switch", "scope")
# The wiring smooths a short pulse on START to a few tenths of a volt, so the screen is narrow.
_NEAR_HIGH_VOLTS = 0.6


def test_start_follows_pwd(dut: Dut, bench: Bench, check: Check) -> None:
    """START rises with PWD, and stays HIGH in power-down."""
    logic = dut.rails["VDDD"]
    Converter(dut, bench)
    shot = edges.capture(
        bench,
        lambda: dut.drive(PWD=True),
        cause=("PWD", 0.0, logic),
        outputs={"START": (0.0, logic)},
        seconds=120e-6,
    )
    check("start_rise", shot.edge_time("START"), "s")
    dut.program(power_on=0)
    near_high = {"START": (logic - _NEAR_HIGH_VOLTS, logic + 0.1)}
    moves = steadiness.crosstalk(
        dut, bench, ["PWD"], rising=False, logic_volts=logic, outputs=near_high, seconds=3e-6
    )
    check("start_glitch", moves["START"], "V")


def test_pwd_burst(dut: Dut, bench: Bench, check: Check) -> None:
    """The converter follows a burst of edges on PWD."""
    if check.due("burst_error", "PWD"):
        running = max(float(Converter(dut, bench).volts("LIM")), 0.05)
        errors = bursts.worst_levels(
            dut, bench, ["PWD"], dut.rails["VDDD"], {"LIM": (0.0, running)}
        )
        check("burst_error", 100 * errors["LIM"], "%", "LIM", "PWD")
