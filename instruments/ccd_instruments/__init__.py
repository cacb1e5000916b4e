"""Instrument drivers (`drivers`) and the simulated bench that stands in for hardware (`sim`)."""

from ccd_instruments.device import Device
from ccd_instruments.errors import InstrumentError
from ccd_instruments.reading import Reading

__all__ = ["Device", "InstrumentError", "Reading"]
