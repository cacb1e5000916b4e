"""The simulated bench. A part's `model.py` needs only the names exported here."""

from ccd_instruments.sim.blocks import (
    BinaryDac,
    DataOutputs,
    coupled,
    input_current,
    leakage,
    protection,
)
from ccd_instruments.sim.chip import Chip, Parameter
from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.converter import ConverterChip, converter_parameters
from ccd_instruments.sim.elements import GND, Branch, Capacitor, diode, junction, load, resistor
from ccd_instruments.sim.front_end import ClampLoop, FrontEndChip
from ccd_instruments.sim.i2c_port import I2cPort
from ccd_instruments.sim.serial_port import SerialPort
from ccd_instruments.sim.spi_port import SpiPort
from ccd_instruments.sim.video import Flags, Numbers, Pixels
from ccd_instruments.sim.witness import Rating
from ccd_instruments.sim.world import Signal

__all__ = [
    "GND",
    "BinaryDac",
    "Branch",
    "Capacitor",
    "Chip",
    "ClampLoop",
    "ConverterChip",
    "DataOutputs",
    "Flags",
    "FrontEndChip",
    "I2cPort",
    "Numbers",
    "Parameter",
    "Pixels",
    "Rating",
    "SerialPort",
    "Signal",
    "SpiPort",
    "Vector",
    "converter_parameters",
    "coupled",
    "diode",
    "input_current",
    "junction",
    "leakage",
    "load",
    "protection",
    "resistor",
]
