"""The cells of an .xlsx workbook, as a spreadsheet shows them."""

import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

from ccd_reports.tables.cells import Cell, TableError, Unusable, cleaned

_LARGEST_UNPACKED_BYTES, _MOST_CELLS, _MOST_MERGED_CELLS = 50_000_000, 2_000_000, 200_000
_LAST_FILLED_ROW = 100_000
_ACROSS = Unusable("it is merged with the column before it; unmerge the cells")

# The cells that are not empty, by row and column, from 1.
_Filled = dict[tuple[int, int], Cell]


def worksheets(source: bytes) -> dict[str, list[list[Cell]]]:
    """The rows of each worksheet, by its title. Raises TableError."""
    import openpyxl

    try:
        with (
            zipfile.ZipFile(io.BytesIO(source)) as archive,
            warnings.catch_warnings(action="ignore"),
        ):
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED_BYTES:
                raise TableError(
                    f"it unpacks to more than {_LARGEST_UNPACKED_BYTES:,} bytes; keep only the "
                    "table in this workbook"
                )
            # In any other mode, openpyxl makes an object for each cell of a merged or linked range.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(source), read_only=True, data_only=only)
                for only in (True, False)
            )
            return {each.title: _rows(each, formulas[each.title]) for each in values.worksheets}
    except TableError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise.
        raise TableError(f"not a readable workbook ({error}); save it as .xlsx or CSV") from None


def _rows(values: Any, formulas: Any) -> list[list[Cell]]:
    last_row, merged = _survey(values)
    filled = _filled(values, formulas, last_row)
    for left, top, right, bottom in merged:
        # Only the first cell holds the value. The rest would read as "no limit".
        shown = filled.get((top, left), "")
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                filled[row, column] = shown if column == left or shown == "" else _ACROSS
    height, width = (max((place[axis] for place in filled), default=0) for axis in (0, 1))
    if height > _LAST_FILLED_ROW or height * width > _MOST_CELLS:
        raise _too_large(values)
    return [[filled.get((r, c), "") for c in range(1, width + 1)] for r in range(1, height + 1)]


def _survey(worksheet: Any) -> tuple[int, list[tuple[int, int, int, int]]]:
    """The last row that holds anything, and the merged ranges. Read-only mode gives neither."""
    from openpyxl.worksheet.cell_range import CellRange

    cells = merged_cells = row = last_row = 0
    merged, row_is_filled = [], False
    with worksheet._get_source() as stream:
        for _, element in ElementTree.iterparse(stream):
            match element.tag.rpartition("}")[2]:
                case "c":
                    cells += 1
                    row_is_filled |= len(element) > 0
                case "row":
                    row = int(float(element.get("r", row + 1)))
                    last_row, row_is_filled = max(last_row, row * row_is_filled), False
                case "mergeCell":
                    span = CellRange(element.attrib["ref"])
                    merged.append(span.bounds)
                    merged_cells += span.size["rows"] * span.size["columns"]
                    if merged_cells > _MOST_MERGED_CELLS:
                        raise TableError(
                            f"sheet {worksheet.title} merges over {_MOST_MERGED_CELLS:,} cells; "
                            f"unmerge {span.coord}"
                        )
            if cells > _MOST_CELLS or last_row > _LAST_FILLED_ROW:
                raise _too_large(worksheet)
            element.clear()
    return last_row, merged


def _filled(values: Any, formulas: Any, last_row: int) -> _Filled:
    # Some programs state a size that is smaller than the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = (each.iter_rows(max_row=last_row or 1) for each in (values, formulas))
    filled: _Filled = {}
    count = 0
    for number, (shown, written) in enumerate(zip(*rows, strict=True), 1):
        if (count := count + len(shown)) > _MOST_CELLS:
            raise _too_large(values)
        for column, pair in enumerate(zip(shown, written, strict=True), 1):
            if (cell := _cell(*pair)) != "":
                filled[number, column] = cell
    return filled


def _too_large(worksheet: Any) -> TableError:
    return TableError(
        f"sheet {worksheet.title} spans over {_MOST_CELLS:,} cells or {_LAST_FILLED_ROW:,} rows; "
        "delete the rows and columns beyond the table"
    )


def _cell(cell: Any, as_written: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that gives "" is stored as text; one that was never calculated is not.
        if as_written.data_type == "f" and cell.data_type not in ("s", "str"):
            return Unusable("it is a formula with no value; open the workbook and save it again")
        return ""
    if cell.is_date:
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return cleaned(str(value))
    number = Decimal(f"{value:.15g}")  # As many digits as a spreadsheet keeps.
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return f"{number.scaleb(2):e} %" if is_percent else number
