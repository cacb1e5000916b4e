"""Checks what a plan hands to `check`, and puts it in the terms of its row."""

import math
import numbers
import re
from collections.abc import Mapping

import numpy as np

from ccd_instruments.traced import TracedReading
from ccd_reports.units import GO_NO_GO, TEXT, UnitError, convert
from ccd_station.errors import PlanError
from ccd_station.limits.table import Observed, Row

LONGEST_TEXT, LONGEST_CONDITION, MOST_CONDITIONS = 4096, 64, 16
_BOOLS = (bool, np.bool_)


def observe(row: Row, value: object, unit: str, at: Mapping[str, object]) -> Observed:
    try:
        observed = _text(value, unit) if row.unit == TEXT else _number(row, value, unit)
        return observed if at == {} else observed._replace(at=_conditions(at))
    except UnitError as error:
        raise PlanError(f"check {row.name}: {error}; mend the plan or row {row.line}") from None
    except (ValueError, OverflowError) as error:
        raise PlanError(f"check {row.name} {error}") from None


def unlisted_row(name: str, value: object, unit: str, corner: str) -> Row:
    """The row of an experiment's own check, which is logged and never judged."""
    if not re.fullmatch(r"\w{1,64}", name):
        raise PlanError(f"check {name!r:.70}: name it with up to 64 letters, digits and _")
    unit = TEXT if isinstance(value, str) else unit
    return Row(line=0, number=0, name=name, unit=unit, corner=corner, action="log")


def was_rounded(observed: Observed) -> bool:
    """Whether it is an integer too long for a float, whose digits `text` keeps."""
    return observed.text is not None and not math.isnan(observed.value)


def _text(value: object, unit: str) -> Observed:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if unit not in (GO_NO_GO, TEXT) or not (is_whole or isinstance(value, str)):
        raise ValueError(f"got {value!r:.60} for a text row; give a str or an int, and no unit")
    text = str.__str__(value) if isinstance(value, str) else f"{value:d}"
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"got {len(text):,} characters; keep at most {LONGEST_TEXT:,}, or a hash")
    if re.search("[\0\ud800-\udfff]", text):
        raise ValueError(f"got {text!r:.60}, which holds bytes that are not text; give it in hex")
    return Observed(text=text)


def _number(row: Row, value: object, unit: str) -> Observed:
    is_bool = isinstance(value, _BOOLS)
    if is_bool != (unit == GO_NO_GO) or not isinstance(value, (numbers.Real, *_BOOLS)):
        raise ValueError(
            f"got {value!r:.60}; give a number and its unit, a bool alone, or text for a row "
            "whose unit is text"
        )
    number = convert(float(value), unit, row.unit)
    if isinstance(value, numbers.Integral) and int(value) != float(value):
        if number in row.accepted:
            raise ValueError(
                f"got {value}, whose last digits decide, and a number cannot hold them; set the "
                "row's unit to text, and its pattern to the digits"
            )
        return Observed(number, text=str(value))
    if isinstance(value, TracedReading) and number == math.inf and value.at_least is not None:
        # A bound that is within the limit would not explain the failure.
        bound = convert(value.at_least, unit, row.unit)
        if row.high is not None and row.high < bound < math.inf:
            return Observed(number, at_least=bound)
    uncertainty = getattr(value, "uncertainty", 0.0)
    return Observed(number, convert(float(f"{uncertainty:.3g}"), unit, row.unit) or None)


def _conditions(at: Mapping[str, object]) -> dict[str, float | str]:
    if not isinstance(at, Mapping) or len(at) > MOST_CONDITIONS:
        raise ValueError(f'needs `at` to be up to {MOST_CONDITIONS} pairs, such as {{"VCC": 2.7}}')
    conditions: dict[str, float | str] = {}
    for name, value in at.items():
        if not isinstance(name, str) or not re.fullmatch(r"\w{1,64}", name):
            raise ValueError(f"got the condition {name!r:.60}; name it with letters, digits and _")
        if isinstance(value, (numbers.Real, *_BOOLS)) and math.isfinite(value):
            conditions[name] = float(value)
        elif isinstance(value, str) and value.isprintable() and len(value) <= LONGEST_CONDITION:
            conditions[name] = str.__str__(value).strip()
        else:
            raise ValueError(f"got {name} = {value!r:.60}; give a finite number, or a short word")
    return conditions
