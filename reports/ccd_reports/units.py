"""Units of measure: spelling, exact conversion between prefixes, and display."""

import math
from decimal import Decimal
from functools import cache
from typing import NamedTuple

GO_NO_GO = "bool"

_PREFIXES = {"p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIX_OF = {exponent: prefix for prefix, exponent in _PREFIXES.items()}
_PREFIXED = ("V", "A", "Ω", "F", "s", "Hz", "W", "S", "H")
_PLAIN = ("", "%", "ppm", "dB", "LSB", "°C", "ppm/°C", "V/ns", "pixels", "codes", GO_NO_GO)
_SPELLINGS = {"ohm": "Ω", "ohms": "Ω", "hz": "Hz", "sec": "s", "v": "V"}
_LOOKALIKES = str.maketrans({"\u03bc": "µ", "\u2126": "Ω"})


class UnitError(ValueError):
    """A unit is unknown, or of another dimension than the one needed."""


class ParsedUnit(NamedTuple):
    symbol: str
    base: str
    exponent: int


@cache
def parse_unit(text: str) -> ParsedUnit:
    """Read a unit as people type it. A prefix's case is never guessed: m is not M."""
    spelt = text.strip().translate(_LOOKALIKES)
    for plain in _PLAIN:
        if spelt.lower() == plain.lower():
            return ParsedUnit(plain, plain, 0)
    for prefix, rest in (("", spelt), (spelt[:1], spelt[1:].lstrip())):
        prefix = {"u": "µ", "K": "k"}.get(prefix, prefix)
        base = _SPELLINGS.get(rest.lower(), rest)
        if prefix in _PREFIXES and base in _PREFIXED:
            return ParsedUnit(prefix + base, base, _PREFIXES[prefix])
    raise UnitError(
        f"{text!r} is not a known unit; use {', '.join(_PREFIXED)} with or without a prefix "
        f"(mV, µA, kΩ), or one of {', '.join(_PLAIN[1:])}"
    )


def convert(value: float, unit: str, to: str) -> float:
    """Shift the decimal point, so that 3e-6 A is exactly a limit of 3 µA."""
    source, target = parse_unit(unit), parse_unit(to)
    if source.base != target.base:
        raise UnitError(f"{unit or 'a plain number'} does not convert to {to or 'a plain number'}")
    if source.exponent == target.exponent or not math.isfinite(value):
        return float(value)
    return float(Decimal(repr(float(value))).scaleb(source.exponent - target.exponent))


def engineering(value: float, unit: str, digits: int = 4) -> str:
    """Show a value with the prefix that suits it: 0.0412 A is '41.2 mA'."""
    if not math.isfinite(value):
        return "no reading" if math.isnan(value) else "over range" if value > 0 else "under range"
    if unit == GO_NO_GO:
        return "yes" if value else "no"
    try:
        symbol, base, exponent = parse_unit(unit)
    except UnitError:
        symbol, base, exponent = unit, "", 0
    if base in _PREFIXED and value:
        if digits >= 3 and 1 <= abs(value) < 999:
            return f"{value:.{digits}g} {symbol}"
        # Rounded first, so that 999.99 Ω is 1 kΩ.
        mantissa, _, power = f"{value:.{digits - 1}e}".partition("e")
        thousands, shift = divmod(int(power) + exponent, 3)
        if (prefix := _PREFIX_OF.get(3 * thousands)) is not None:
            return f"{float(mantissa) * 10**shift:.{max(digits, 3)}g} {prefix}{base}"
    return f"{value:.{max(digits, 4) if abs(value) >= 10 else digits}g} {unit}".rstrip()


def engineering_against(value: float, unit: str, low: float | None, high: float | None) -> str:
    """Like `engineering`, with enough digits that a value beyond a limit never reads as on it."""
    digits, crossed = 4, low if low is not None and value < low else None
    crossed = high if high is not None and value > high else crossed
    while crossed is not None and digits < 15:
        if engineering(value, unit, digits) != engineering(crossed, unit, digits):
            break
        digits += 1
    return engineering(value, unit, digits)


def window(low: float | None, high: float | None, unit: str) -> str:
    """Show a pair of limits in words."""
    if unit == GO_NO_GO:
        return "yes"
    if low is not None and high is not None:
        return f"{engineering(low, unit, 6)} to {engineering(high, unit, 6)}"
    if low is not None:
        return f"at least {engineering(low, unit, 6)}"
    if high is not None:
        return f"at most {engineering(high, unit, 6)}"
    return "no limits"
