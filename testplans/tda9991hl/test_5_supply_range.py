"""The TDA9991HL at the two ends of its supply range."""

from itertools import product

import pytest

from ccd_station import Bench, Check, Dut
from ccd_station.methods import dc

from .converter import CODE_ENDS, REGULATORS, Converter, percent_error
from .drivers import single_out

pytestmark = pytest.mark.needs("dmm", "switch")
_NEAR_VOLTS = 0.1
# Above this code, VD2X could take CAPH beyond its rating.
_HIGHEST_WITH_VD2X = 12


def start(dut: Dut, bench: Bench, check: Check, corner: str, codes: dict[str, int]) -> Converter:
    """Every latch is written at the corner, and VD2X is set at first to show that its own is."""
    dut.drive(PWD=True)
    dut.program(power_on=0)
    dut.set_rails(corner)
    for pin in check.pins("range_level", corner):
        dc.drain(bench, pin)
    # START is HIGH until the converter runs, so one that cannot drive does not pass for ready.
    waited = bench.measure_volts("START", up_to=100.0, resolve=0.02) > dut.rails["VDDD"] - 0.4
    first_code = min(codes["hfb_code"], _HIGHEST_WITH_VD2X)
    converter = Converter(dut, bench, **{**codes, "hfb_code": first_code, "vd2x": 1})
    check("range_start", waited and converter.is_ready(), corner=corner)
    check("range_headroom", converter.volts("CAPH", "HFB"), "V", corner=corner)
    converter.program(vd2x=0, hfb_code=codes["hfb_code"])
    return converter


def test_supply_range(dut: Dut, bench: Bench, check: Check) -> None:
    """The ends of the supply range."""
    # The converter has most to do from the least supply, and least from the greatest.
    for corner, codes in (("low", CODE_ENDS["highest"]), ("high", CODE_ENDS["lowest"])):
        regulators, drivers = check.pins("range_error", corner), check.pins("range_driver", corner)
        others = ("range_start", "range_headroom", "range_level", "range_start_low")
        if not (regulators or drivers or any(check.due(name, corner) for name in others)):
            continue
        converter = start(dut, bench, check, corner, codes)
        for pin in regulators:
            regulator = REGULATORS[pin]
            error = percent_error(converter.level(pin), regulator.volts(codes[regulator.field]))
            check("range_error", error, "%", pin, corner)
        for pin in check.pins("range_level", corner):
            check("range_level", converter.volts(pin), "V", pin, corner)
        if check.due("range_start_low", corner):  # With no load, an open START would read LOW too.
            volts = dc.loaded_volts(bench, "START", 20e-6, toward_volts=1.0, resolve=2e-3)
            check("range_start_low", volts, "V", corner=corner)
        switches = dict.fromkeys(drivers, True)
        for high, pin in product((True, False), drivers):
            single_out(dut, pin, high)
            switches[pin] &= abs(converter.driver_error(pin, high)) < _NEAR_VOLTS
        for pin, obeyed in switches.items():
            check("range_driver", obeyed, pin=pin, corner=corner)
