"""What the database knows of one serial, and of one revision of a table."""

import gzip
import io
import zlib
from pathlib import PurePath
from typing import NamedTuple

import msgspec

from ccd_reports.database.connection import Connection, without_nul
from ccd_reports.errors import ReportError
from ccd_reports.index import Indexed
from ccd_reports.record import LARGEST_RECORD_BYTES, Record, decode_record


def records_of(connection: Connection, serial: str) -> list[Record]:
    """Every attempt, on any station, oldest first."""
    rows = connection.execute(
        "SELECT attempt_id, json_gzip FROM ccd.attempts JOIN ccd.records USING (attempt_id) "
        "WHERE serial = %s ORDER BY started, attempt_id",
        (without_nul(serial),),
    )
    return [_unpacked(data, f"attempt {name}") for name, data in rows]


def _unpacked(data: bytes, origin: str) -> Record:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return decode_record(stream.read(LARGEST_RECORD_BYTES), origin)
    except (OSError, EOFError, zlib.error) as error:
        raise ReportError(f"{origin}: damaged record ({error}); restore it from a backup") from None


def attempts_at(connection: Connection, serial: str) -> list[Indexed]:
    """As much of each attempt as a retest policy needs. They have no folder here."""
    rows = connection.execute(
        "SELECT attempt_id, serial, part, stage, lot, lot_position, run_type, started, verdict, "
        "bin, operator, station FROM ccd.attempts WHERE serial = %s",
        (without_nul(serial),),
    )
    names = [column.name for column in rows.description or ()]
    return [
        msgspec.convert({**dict(zip(names, row, strict=True)), "folder": ""}, Indexed)
        for row in rows
    ]


class ReleasedTable(NamedTuple):
    station: str
    file_name: str
    content: bytes


def first_use_of(
    connection: Connection, part: str, run_type: str, stem: str, revision: str
) -> ReleasedTable | None:
    """The table with this name and revision that runs of this type first reported using."""
    rows = connection.execute(
        "SELECT station, file_name, content FROM ("
        "  SELECT DISTINCT ON (limits_sha256) limits_sha256, station, received FROM ccd.attempts"
        "  WHERE part = %s AND limits_revision = %s AND run_type = %s"
        "  ORDER BY limits_sha256, received"
        ") AS uses JOIN ccd.limit_tables ON sha256 = limits_sha256 ORDER BY received, sha256",
        (part, without_nul(revision), run_type),
    )
    tables = (ReleasedTable(station, name, bytes(content)) for station, name, content in rows)
    return next((each for each in tables if PurePath(each.file_name).stem == stem), None)
