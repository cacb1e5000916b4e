"""A fixture's parts list."""

import csv
import io
from typing import NamedTuple

from ccd_reports.csv_report import as_text
from ccd_station.engineering.schematic.catalogue import Item
from ccd_station.engineering.schematic.sheet import Placed, Sheet


class Line(NamedTuple):
    references: str
    quantity: int
    manufacturer: str
    part_number: str
    description: str
    use: str
    source: str


def parts_list(sheet: Sheet) -> list[Line]:
    grouped: dict[Item, list[Placed]] = {}
    for each in sheet.placed:
        grouped.setdefault(each.item, []).append(each)
    lines = []
    for item in sorted(grouped, key=lambda item: item.letter):
        references = dict.fromkeys(each.reference for each in grouped[item])
        uses = "; ".join(dict.fromkeys(each.use for each in grouped[item]))
        named = (item.maker, item.number, item.description, uses, item.source or "unconfirmed")
        lines.append(Line(" ".join(references), len(references), *named))
    return lines


def as_csv(lines: list[Line]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Line._fields)
    writer.writerows([as_text(str(cell)) for cell in line] for line in lines)
    return text.getvalue()
