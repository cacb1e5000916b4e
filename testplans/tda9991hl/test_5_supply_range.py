"""The TDA9991HL at the two ends of its supply range."""

import pytest

from ccd_station import Bench, Check, Dut

from .converter import REGULATORS, Converter, percent_error
from .drivers import single_out

pytestmark = pytest.mark.needs("dmm", "switch")
_NEAR_VOLTS = 0.1


def test_supply_range(dut: Dut, bench: Bench, check: Check) -> None:
    """The ends of the supply range."""
    for corner in ("low", "high"):
        regulators, drivers = check.pins("range_error", corner), check.pins("range_driver", corner)
        if not (check.due("range_start", corner) or regulators or drivers):
            continue
        dut.drive(PWD=True)
        dut.set_rails(corner)
        converter = Converter(dut, bench)
        check("range_start", converter.is_ready(), corner=corner)
        for pin in regulators:
            error = percent_error(converter.volts(pin), REGULATORS[pin].usual_volts)
            check("range_error", error, "%", pin, corner)
        for pin in drivers:
            errors = [converter.volts(pin, single_out(dut, pin, high)) for high in (True, False)]
            check("range_driver", max(map(abs, errors)) < _NEAR_VOLTS, pin=pin, corner=corner)
