"""A production test station for CCD camera chips. Plans import what is exported here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ccd_instruments import Reading
    from ccd_instruments.waveform import Waveform
    from ccd_station.bench.bench import Bench
    from ccd_station.bench.dut import Dut
    from ccd_station.bench.pixels import PixelStream
    from ccd_station.bench.scope import Edge
    from ccd_station.bench.words import Words
    from ccd_station.config.hookups import Hookup
    from ccd_station.session.check import Check
    from ccd_station.session.operator import Operator
    from ccd_station.session.unit_under_test import UnitUnderTest

__all__ = [
    "Bench",
    "Check",
    "Dut",
    "Edge",
    "Hookup",
    "Operator",
    "PixelStream",
    "Reading",
    "UnitUnderTest",
    "Waveform",
    "Words",
]
__version__ = "0.1.0"

# pytest imports this package for every suite in the environment, so it must cost nothing.
_LAZY = {
    "Bench": "ccd_station.bench.bench",
    "Check": "ccd_station.session.check",
    "Dut": "ccd_station.bench.dut",
    "Operator": "ccd_station.session.operator",
    "Edge": "ccd_station.bench.scope",
    "Hookup": "ccd_station.config.hookups",
    "PixelStream": "ccd_station.bench.pixels",
    "Reading": "ccd_instruments",
    "UnitUnderTest": "ccd_station.session.unit_under_test",
    "Waveform": "ccd_instruments.waveform",
    "Words": "ccd_station.bench.words",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
