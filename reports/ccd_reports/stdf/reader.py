"""Reads an STDF V4 file, a tester's or our own, into a batch."""

from pathlib import Path

from ccd_reports.sources.batch import Batch, empty, joined, merged
from ccd_reports.sources.notes import Notes
from ccd_reports.stdf import codec
from ccd_reports.stdf.codec import StdfError
from ccd_reports.stdf.lot import Lot
from ccd_reports.stdf.packing import unpacked
from ccd_reports.tables.text import is_garbled


def read_stdf(path: Path, notes: Notes) -> Batch:
    """A file that is damaged or ends early gives its whole parts, and a note."""
    try:
        data, cut_packing = unpacked(path)
        lots, damage, ends_early = _lots(data)
    except StdfError as error:
        notes.problem(path, str(error))
        return empty()
    whole, counted = sum(len(lot.parts) for lot in lots), sum(lot.stated_count for lot in lots)
    causes = damage[:1]
    if counted > whole:
        causes.append(f"its summary counts {counted} parts")
    if unfinished := sum(lot.unfinished for lot in lots if lot.finished):
        causes.append(f"{unfinished} parts were begun and have no result")
    remedy = "Fetch the file again"
    if cut_packing:
        causes.append(f"its {cut_packing} data are cut short")
    elif ends_early or not (damage or all(lot.finished for lot in lots)):
        causes.append("it ends before its closing record")
        remedy += " once the tester has finished it"
    if causes:
        notes.problem(path, f"{', and '.join(causes)}; {whole} whole parts were read. {remedy}")
    batches = [lot.batch(str(path)) for lot in lots]
    batch = merged(joined(batches)) if batches[1:] else batches[0]
    for unit in filter(is_garbled, batch.measurements["unit"].cat.categories):
        notes.remark(path, f"the unit {unit!r} may be garbled: it is not in UTF-8 or Windows-1252")
    return batch


def _lots(data: bytes) -> tuple[list[Lot], list[str], bool]:
    """The lots, the places of damage, and whether the last record is cut short."""
    lots, damage, ends_early = [Lot()], [], False
    for record in codec.records(data):
        if isinstance(record, codec.Gap):
            if record.cut_short:
                ends_early = True
            else:
                damage.append(f"bytes {record.start} to {record.end} are damaged")
            lots[-1].forget_open_parts()
        elif record[0] == "FAR":  # Files were joined end to end.
            lots.append(Lot())
        else:
            try:
                lots[-1].take(*record)
            except (KeyError, TypeError, ValueError, AttributeError):
                damage.append(f"a {record[0]} record lacks a field that it must have")
                lots[-1].forget_open_parts()
    return lots, damage, ends_early
