"""The TDA9991HL's driver levels, its shutter driver and its leakage."""

from functools import partial

import pytest

from ccd_station import Bench, Check, Dut
from ccd_station.methods import edges, leakage

from .converter import Converter
from .drivers import SUPPLY_OF, single_out

pytestmark = pytest.mark.needs("dmm", "switch")
smu, scope = pytest.mark.needs("smu"), pytest.mark.needs("scope")
_SHUTTER_AMPS = 3e-3


def test_levels(dut: Dut, bench: Bench, check: Check) -> None:
    """Driver levels."""
    Converter(dut, bench)
    for corner in check.corners("driver_level"):
        for pin in check.pins("driver_level", corner):
            volts = bench.measure_volts(pin, single_out(dut, pin, corner == "high"), up_to=1.0)
            check("driver_level", volts, "V", pin, corner)


@smu
def test_shutter_resistance(dut: Dut, bench: Bench, check: Check) -> None:
    """Shutter driver's on-resistance."""
    Converter(dut, bench)
    for corner in check.corners("shutter_resistance"):
        reference = single_out(dut, "SHO", corner == "high")
        with bench.load("SHO", _SHUTTER_AMPS, toward_volts=2.0) as drawn:
            ohms = bench.measure_volts("SHO", reference, up_to=1.0) / drawn
        check("shutter_resistance", ohms, "Ω", corner=corner)


@scope
def test_shutter_edges(dut: Dut, bench: Bench, check: Check) -> None:
    """Shutter driver's edges at 2 nF."""
    logic, swing = dut.rails["VDDD"], Converter(dut, bench).swing("SH")
    for corner in check.corners("shutter_edge"):
        rising = corner == "rising"
        dut.drive(SHIN=rising)
        shot = edges.capture(
            bench,
            partial(dut.drive, SHIN=not rising),
            cause=("SHIN", logic, 0.0) if rising else ("SHIN", 0.0, logic),
            outputs={"SHO": (0.0, swing) if rising else (swing, 0.0)},
            seconds=600e-9,
            supplies=SUPPLY_OF,
        )
        shot.plot(check, f"SHO {corner}")
        check("shutter_edge", shot.edge_time("SHO"), "s", corner=corner)


@pytest.mark.needs("leakage")
def test_three_state_leakage(dut: Dut, bench: Bench, check: Check) -> None:
    """Leakage in 3-state."""
    Converter(dut, bench)
    pins = check.pins("output_leakage")
    found = leakage.three_state(bench, pins, lambda off: dut.program(three_state=off), check)
    for pin, amps in found.items():
        check("output_leakage", amps, "A", pin)
