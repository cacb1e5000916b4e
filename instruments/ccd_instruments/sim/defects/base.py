"""What every layer of defects shares: reading a fault's arguments."""

import math
from collections.abc import Mapping
from typing import ClassVar

from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.specimen import SpecimenError, require_known

SHAPES = ("diode", "resistor", "capacitor", "driver")
_CHOICES = {"SHAPE": SHAPES, "SIDE": ("below", "above"), "LEVEL": ("0", "1")}
_WHOLE = ("REGISTER", "BIT", "MASK", "LINE")
_POSITIVE = ("OHMS", "FACTOR", "SECONDS", "HZ", "SHARE")


class Defective(Chip):
    """A layer comes before the model among its bases, so its names must be its own."""

    FORMS: ClassVar[Mapping[str, str]] = {}

    def _parse_fault(self, fault: str) -> tuple[str, tuple[str, ...]]:
        kind, *arguments = fault.split(":")
        form = next((form for form in self.FORMS if form.startswith(f"{kind}:")), None)
        if form is None:
            return super()._parse_fault(fault)
        meanings = form.split(":")[1:]
        if len(arguments) != len(meanings):
            raise SpecimenError(f"the fault {fault!r} should be written {form}")
        for argument, meaning in zip(arguments, meanings, strict=True):
            if meaning == "PIN":
                require_known("pin", argument, self.PINS)
            elif wanted := _wanted_instead(argument, meaning):
                raise SpecimenError(f"in the fault {fault!r}, {meaning} should be {wanted}")
        return kind, tuple(arguments)


def number(text: str) -> float:
    """Not a number, unless the text is a finite one."""
    try:
        return value if math.isfinite(value := float(text)) else math.nan
    except ValueError:
        return math.nan


def _wanted_instead(argument: str, meaning: str) -> str:
    if meaning in _CHOICES and argument not in _CHOICES[meaning]:
        return " or ".join(_CHOICES[meaning])
    if meaning in _WHOLE and not argument.isdecimal():
        return "a whole number"
    if meaning in _POSITIVE and not number(argument) > 0:
        return "a number above 0"
    if meaning in ("VOLTS", "NUMBER", "AFTER") and math.isnan(number(argument)):
        return "a number"
    return ""
