"""Which of a datasheet's guarantees a limit table leaves untested."""

from collections.abc import Iterator

from ccd_reports.record import Untested
from ccd_station.config.trace import DatasheetTrace, Statement
from ccd_station.limits.table import LimitTable, Row


def rows_named(table: LimitTable, reference: str) -> list[Row]:
    """The rows that one entry of a statement's `rows` stands for."""
    name, _, corner = reference.partition(" ")
    return [row for row in table.by_name.get(name, ()) if corner in ("", row.corner)]


def unmet_guarantees(
    trace: DatasheetTrace, table: LimitTable, lot_position: int
) -> Iterator[Untested]:
    """Those that a unit leaves untested, beyond the datasheet rows that its record lists anyway."""
    for statement in trace.statements:
        if statement.kind == "guarantee" and (why := _gap(statement, table, lot_position)):
            yield Untested(
                name=statement.name,
                why="no row",
                basis="datasheet",
                description=statement.says,
                note=why,
            )


def _gap(statement: Statement, table: LimitTable, lot_position: int) -> str:
    if not statement.rows:
        return statement.note
    if lacking := [each for each in statement.rows if not rows_named(table, each)]:
        return f"The table has no row {', '.join(lacking)}."
    rows = [row for each in statement.rows for row in rows_named(table, each)]
    idle = [row for row in rows if row.action != "judge" or not row.is_due(lot_position)]
    if idle and all(row.basis != "datasheet" for row in idle):
        return f"This unit is not judged on {', '.join(dict.fromkeys(row.name for row in idle))}."
    return ""
