"""What the database knows of one serial."""

import gzip
import io
import zlib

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
