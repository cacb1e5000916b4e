"""The TDA9991HL at the two ends of its supply range."""

from itertools import product

import pytest

from ccd_station import Bench, Check, Dut

from .converter import CODE_ENDS, REGULATORS, Converter, percent_error
from .drivers import single_out

pytestmark = pytest.mark.needs("dmm", "switch")
_NEAR_VOLTS = 0.1


def test_supply_range(dut: Dut, bench: Bench, check: Check) -> None:
    """The ends of the supply range."""
    # The converter has most to do from the least supply, and least from the greatest.
    for corner, codes in (("low", CODE_ENDS["highest"]), ("high", CODE_ENDS["lowest"])):
        regulators, drivers = check.pins("range_error", corner), check.pins("range_driver", corner)
        if not (check.due("range_start", corner) or regulators or drivers):
            continue
        dut.drive(PWD=True)
        dut.program(power_on=0)
        dut.set_rails(corner)
        # START is HIGH until the converter runs, so one that cannot drive does not pass for ready.
        waited = bench.measure_volts("START", up_to=100.0, resolve=0.02) > dut.rails["VDDD"] - 0.4
        converter = Converter(dut, bench, **codes)
        check("range_start", waited and converter.is_ready(), corner=corner)
        for pin in regulators:
            regulator = REGULATORS[pin]
            error = percent_error(converter.level(pin), regulator.volts(codes[regulator.field]))
            check("range_error", error, "%", pin, corner)
        switches = dict.fromkeys(drivers, True)
        for high, pin in product((True, False), drivers):
            single_out(dut, pin, high)
            switches[pin] &= abs(converter.driver_error(pin, high)) < _NEAR_VOLTS
        for pin, obeyed in switches.items():
            check("range_driver", obeyed, pin=pin, corner=corner)
