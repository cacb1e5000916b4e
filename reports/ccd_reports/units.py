"""Units of measure: spelling, exact conversion between prefixes, and display."""

import math
import re
from decimal import Decimal
from functools import cache, lru_cache
from typing import NamedTuple

GO_NO_GO, TEXT = "bool", "text"

_PREFIXES = {"f": -15, "p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIX_OF = {exponent: prefix for prefix, exponent in _PREFIXES.items()}
# Values in these are shown with the prefix that suits them.
_ELECTRICAL = ("V", "A", "Ω", "F", "s", "Hz", "W", "S", "H")
# A prefix is read only before these, since "min" is no thousandth of an inch.
_PREFIXED = (
    *_ELECTRICAL,
    *("K", "m", "g", "C", "J", "N", "T", "Pa", "bar", "lx", "lm", "cd", "rad", "VA", "Wh", "Ah"),
    *("Vpp", "Vrms", "App", "Arms", "B", "bit", "bps", "Bd", "Sa", "LSB", "eV"),
)
_ANY_CASE = ("%", "ppm", "dB", "dBm", "LSB", "°C", "pixels", "codes", GO_NO_GO, TEXT)
_SPELLINGS = {"ohm": "Ω", "ohms": "Ω", "hz": "Hz", "sec": "s", "v": "V"}
_LOOKALIKES = str.maketrans({"\u03bc": "µ", "\u2126": "Ω", "*": "·"})
_FACTOR = re.compile(r"(?P<sign>[/·]?)(?P<word>[A-Za-zµΩ°%‰√Δ][-_A-Za-zµΩ°%]*|1)(?P<power>[²³]?)")
_POWERS = {"": 1, "²": 2, "³": 3}
_LONGEST = 32


class UnitError(ValueError):
    """A unit is unknown, or of another dimension than the one needed."""


class ParsedUnit(NamedTuple):
    symbol: str
    base: str
    exponent: int


@cache
def parse_unit(text: str) -> ParsedUnit:
    """Read any unit as people type it, such as mV/V. A prefix's case is never guessed."""
    spelt = "".join(text.translate(_LOOKALIKES).split()).replace("^2", "²").replace("^3", "³")
    factors = list(_FACTOR.finditer(spelt))
    if "".join(factor[0] for factor in factors) != spelt or len(spelt) > _LONGEST:
        raise UnitError(f"{text[:40]!r} is not a unit; write it like mV, kΩ, dBm or V/µs")
    symbol, base, exponent = "", "", 0
    for factor in factors:
        sign, typed, power = factor.groups()
        if symbol and not sign:
            raise UnitError(f"{text!r} is not a unit; join its parts with / or ·")
        word = _parse_word(typed)
        symbol, base = f"{symbol}{sign}{word.symbol}{power}", f"{base}{sign}{word.base}{power}"
        exponent += word.exponent * _POWERS[power] * (-1 if sign == "/" else 1)
    return ParsedUnit(symbol, base, exponent)


def _parse_word(word: str) -> ParsedUnit:
    for known in _ANY_CASE:
        if word.lower() == known.lower():
            return ParsedUnit(known, known, 0)
    splits = (("", word), ({"u": "µ", "K": "k"}.get(word[0], word[0]), word[1:]))
    for prefix, rest in splits:
        base = _SPELLINGS.get(rest.lower(), rest)
        if prefix in _PREFIXES and base in _PREFIXED:
            return ParsedUnit(prefix + base, base, _PREFIXES[prefix])
    # An O is what some code pages leave of an Ω. A lone h is an hour.
    if word != "h" and re.fullmatch("[pnuµmkg]?[afswho]", word, re.IGNORECASE):
        raise UnitError(
            f"{word!r} is not a known unit; mind the letter case, as in mA, µs, MW and kΩ"
        )
    return ParsedUnit(word, word, 0)


def is_familiar(unit: str) -> bool:
    """Whether a unit is made only of words that are known to be units. A lone m may be a prefix."""
    words = re.split("[/·]", parse_unit(unit).base)
    return unit not in (*_PREFIXES, "K") and set(words) <= {*_PREFIXED, *_ANY_CASE}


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
    if base in _ELECTRICAL and value:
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


@lru_cache(maxsize=256)  # Each pin of a row has the same limits.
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
