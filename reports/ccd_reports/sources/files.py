"""Reads one file of results, whatever its format."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from ccd_reports.csv_report import render_csv
from ccd_reports.errors import ReportError
from ccd_reports.record import Record, read_record
from ccd_reports.sources import plain_csv, resaved_csv
from ccd_reports.sources.batch import Batch, joined, merged
from ccd_reports.sources.notes import Notes
from ccd_reports.sources.parquet import read_parquet
from ccd_reports.stdf.packing import looks_like_stdf
from ccd_reports.stdf.reader import read_stdf
from ccd_reports.tables.cells import TableError


def read_file(path: Path, notes: Notes) -> Iterator[Batch]:
    try:
        if path.suffix == ".json":
            yield _from_record(read_record(path))
        elif path.suffix.lower() == ".parquet":
            yield read_parquet(path)
        elif looks_like_stdf(path):
            yield read_stdf(path, notes)
        else:
            yield _read_csv(path, notes)
    except OSError as error:
        notes.problem(path, unreadable(error))
    except (TableError, ReportError) as error:
        notes.problem(path, str(error).removeprefix(f"{path}: "))
    except (ValueError, pa.ArrowException) as error:
        notes.problem(path, f"does not hold results ({error}); restore it from a backup")


def unreadable(error: OSError) -> str:
    return f"cannot be read ({error.strerror or error}); check the disk and the permissions"


def _from_record(record: Record) -> Batch:
    header, body = plain_csv.split(render_csv(record))
    return plain_csv.parse(header, [body], trusted=True)


def _read_csv(path: Path, notes: Notes) -> Batch:
    try:
        pieces = list(plain_csv.parse_file(path))
    except ValueError:
        pieces = []
    return merged(joined(pieces)) if pieces else resaved_csv.read(path, notes)
