"""The TDA9991HL's contact, power-down and start-up, before any voltage is trusted."""

import pytest

from ccd_station import Bench, Check, Dut, Reading
from ccd_station.methods import edges, steps

from .converter import FAR_APART

pytestmark = pytest.mark.needs("dmm", "switch")
_DISCHARGED_VOLTS = 0.05
_CAPH_TOLERANCE = 0.02
# HFB's code 11, and the headroom above it. Of all that START waits for, CAPH gets there last.
_STARTED_CAPH_VOLTS = 15.7


@pytest.mark.needs("smu")
def test_contact_and_shorts(bench: Bench, check: Check) -> None:
    """Contact and shorts, before power."""
    steps.contact_and_shorts(bench, check, into_pin=("VL", "L1"))


@pytest.mark.needs("smu")
def test_second_diodes(bench: Bench, check: Check) -> None:
    """Second protection diodes, before power."""
    steps.second_diodes(bench, check, amps=10e-6)


@pytest.mark.needs("smu")
def test_pin_leak(bench: Bench, check: Check) -> None:
    """Leaks between pins, before power."""
    steps.pin_leak(bench, check)


def test_power_down_by_bus(dut: Dut, bench: Bench, check: Check) -> None:
    """Power-down currents, by the bus."""
    dut.program(**FAR_APART)
    dut.drive(PWD=False)
    with bench.relays(bypass=False):
        for rail in check.pins("power_down_current", "bus"):
            check("power_down_current", bench.measure_supply_amps(rail), "A", rail, "bus")


@pytest.mark.needs("scope")
def test_start_up_time(dut: Dut, bench: Bench, check: Check) -> None:
    """Start-up time."""
    if bench.measure_volts("CAPH", up_to=100.0) > _DISCHARGED_VOLTS:
        bench.power_off()
        dut.reset()
    dut.program(power_on=1, hfb_code=11, **FAR_APART)
    logic = dut.rails["VDDD"]
    shot = edges.capture(
        bench,
        lambda: dut.drive(PWD=False),
        cause=("PWD", logic, 0.0),
        outputs={"START": (logic, 0.0)},
        seconds=0.09,
        watched={"CAPH": (0.0, _STARTED_CAPH_VOLTS)},
    )
    shot.plot(check, "Start-up")
    check("start_up_time", shot.delay("START") * Reading(1.0, _CAPH_TOLERANCE), "s")
    check("start_waits", shot.progress_at("CAPH", "START") * 100, "%")
