"""A part's trace.toml: each testable statement of its datasheet, and the rows that cover it."""

from collections.abc import Iterator
from typing import Literal

from ccd_station.config.part import Part, unknown
from ccd_station.config.toml_file import Strict

TRACE_FILE = "trace.toml"


class Statement(Strict, frozen=True):
    name: str
    source: str
    says: str
    # A condition is for the user of the chip to obey, and a typical value is no promise.
    kind: Literal["guarantee", "typical", "condition"] = "guarantee"
    # Each is a row's name, for all of its corners; or its name, a space and one corner.
    rows: tuple[str, ...] = ()
    # Why no row covers it; or how the rows' conditions differ from the printed ones.
    note: str = ""
    # Pins that those rows put to work without listing them.
    pins: tuple[str, ...] = ()


class DatasheetTrace(Strict, frozen=True):
    statements: tuple[Statement, ...] = ()

    def problems(self, part: Part) -> Iterator[str]:
        seen = set()
        for each in self.statements:
            if each.name in seen:
                yield f"{each.name}: two statements have this name; rename one"
            if not (each.rows or each.note):
                yield f"{each.name}: give the rows that cover it, or a note that says why none can"
            yield from unknown(f"{each.name}.pins", "pin", each.pins, part.pins)
            seen.add(each.name)
