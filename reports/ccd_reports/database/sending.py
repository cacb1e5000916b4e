"""Sends records. An attempt arrives whole or not at all, and sending it again changes nothing."""

import gzip
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

import psycopg
from psycopg.types.json import Jsonb

from ccd_reports.database.connection import Connection, without_nul
from ccd_reports.errors import ReportError
from ccd_reports.names import attempt_id_of
from ccd_reports.record import RECORD_FILE, Record, decode_record, digest_matches, record_bytes
from ccd_reports.store import TABLES

T = TypeVar("T")
_BATCH, _IDS_A_QUERY = 100, 20_000
_AS_IN_RECORD = (
    *("attempt_id", "serial", "part", "stage", "lot", "lot_position", "started", "station"),
    *("operator", "site", "run_type", "verdict", "reason", "duration_s", "limits_revision"),
    *("limits_sha256", "plan_sha256", "fixture_id"),
)
_INSERT_ATTEMPT = (
    f"INSERT INTO ccd.attempts ({', '.join(_AS_IN_RECORD)}, bin, bin_name, hard_bin, "
    f"first_failure, tags) VALUES ({', '.join(['%s'] * (len(_AS_IN_RECORD) + 5))}) "
    "ON CONFLICT DO NOTHING RETURNING attempt_id"
)
_AS_IN_MEASUREMENT = (
    *("number", "name", "pin", "corner", "value", "unit", "low", "high", "result", "basis"),
    *("repeat", "uncertainty"),
)
_MEASUREMENT_TYPES = (
    *("text", "int4", "int8", "text", "text", "text", "float8", "text", "float8", "float8"),
    *("text", "text", "int4", "float8"),
)


class Parcel(NamedTuple):
    record: Record
    data: bytes
    # Where the copy of its limit table may be.
    tables: Path | None = None


@dataclass
class Sent:
    new: int = 0
    # The attempts that the server now has, whoever sent them.
    there: list[str] = field(default_factory=list)
    problems: dict[Path, str] = field(default_factory=dict)


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def stored_digests(connection: Connection, attempt_ids: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each of these records that the server has."""
    query = "SELECT attempt_id, sha256 FROM ccd.records WHERE attempt_id = ANY(%s)"
    return {
        attempt_id: sha256
        for batch in batches(attempt_ids, _IDS_A_QUERY)
        for attempt_id, sha256 in connection.execute(query, (batch,))
    }


def send_folders(
    connection: Connection,
    folders: Sequence[Path],
    on_progress: Callable[[Sent], None] = lambda _: None,
) -> Sent:
    """Send the attempts that the server lacks. One that cannot go is named, and stops no other."""
    sent = Sent(there=list(stored_digests(connection, map(attempt_id_of, folders))))
    on_progress(sent)
    known = set(sent.there)
    for batch in batches((f for f in folders if attempt_id_of(f) not in known), _BATCH):
        parcels = {}
        for folder in batch:
            try:
                parcels[folder] = _parcel(folder)
            except ReportError as error:
                sent.problems[folder] = str(error)
        _send_apart_from_the_bad(connection, parcels, sent)
        on_progress(sent)
    return sent


def send(connection: Connection, parcels: Sequence[Parcel]) -> int:
    """One transaction. Returns how many of the attempts were new."""
    # One order for all senders, so that two which hold the same attempts cannot deadlock.
    by_id = dict(sorted({parcel.record.attempt_id: parcel for parcel in parcels}.items()))
    _send_tables(connection, parcels)
    with connection.transaction(), connection.cursor() as cursor:
        cursor.executemany(
            _INSERT_ATTEMPT, [_attempt_row(p.record) for p in by_id.values()], returning=True
        )
        new = [by_id[attempt_id] for result in cursor.results() for (attempt_id,) in result]
        with cursor.copy("COPY ccd.records FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(("text", "text", "bytea"))
            for record, data, _ in new:
                copy.write_row(
                    (record.attempt_id, hashlib.sha256(data).hexdigest(), gzip.compress(data, 1))
                )
        with cursor.copy("COPY ccd.measurements FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(_MEASUREMENT_TYPES)
            for record, _, _ in new:
                for position, m in enumerate(record.measurements):
                    values = (getattr(m, name) for name in _AS_IN_MEASUREMENT)
                    copy.write_row((record.attempt_id, position, *map(without_nul, values)))
        _send_details(connection, [parcel.record for parcel in new])
        with cursor.copy("COPY ccd.instruments FROM STDIN") as copy:
            for record, _, _ in new:
                for each in record.instruments:
                    due = date.fromisoformat(each.calibration_due) if each.calibration_due else None
                    copy.write_row(
                        (
                            record.attempt_id,
                            *map(without_nul, (each.name, each.model, each.serial)),
                            due,
                        )
                    )
    return len(new)


def _send_details(connection: Connection, records: list[Record]) -> None:
    rows = [
        (record.attempt_id, position, without_nul(m.text), Jsonb(m.at))
        for record in records
        for position, m in enumerate(record.measurements)
        if m.at or m.text is not None
    ]
    if not rows:
        return
    allowed = "SELECT has_table_privilege(to_regclass('ccd.measurement_details'), 'INSERT')"
    if not connection.execute(allowed).fetchall()[0][0]:
        raise ValueError(
            "its texts and conditions need the table ccd.measurement_details; run "
            "`ccd-station sync` once as the schema's owner, and grant INSERT on that table"
        )
    with connection.cursor().copy("COPY ccd.measurement_details FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def _send_apart_from_the_bad(
    connection: Connection, parcels: dict[Path, Parcel], sent: Sent
) -> None:
    try:
        sent.new += send(connection, list(parcels.values())) if parcels else 0
        sent.there += map(attempt_id_of, parcels)
    except (psycopg.DataError, psycopg.IntegrityError, ValueError) as error:
        for folder, parcel in parcels.items():
            if len(parcels) == 1:
                sent.problems[folder] = (
                    f"{folder}: the database refuses it ({error}); it stays here"
                )
            else:
                _send_apart_from_the_bad(connection, {folder: parcel}, sent)


def _parcel(folder: Path) -> Parcel:
    file = folder / RECORD_FILE
    data = record_bytes(file)
    record = decode_record(data, file)
    if not digest_matches(data):
        raise ReportError(
            f"{file}: changed since it was sealed, so not sent; restore it from a backup"
        )
    return Parcel(record, data, folder.parents[2] / TABLES)


def _attempt_row(record: Record) -> tuple[object, ...]:
    failure = next((m.label for m in record.measurements if m.rejects), "")
    values = [getattr(record, name) for name in _AS_IN_RECORD]
    values += [record.bin.number, record.bin.name, record.bin.hard_bin, failure]
    tags = {without_nul(key): without_nul(value) for key, value in record.tags.items()}
    return (*map(without_nul, values), Jsonb(tags))


def _send_tables(connection: Connection, parcels: Sequence[Parcel]) -> None:
    used = {(p.record.limits_sha256, p.record.limits_file, p.tables) for p in parcels}
    for sha256, name, tables in used:
        known = connection.execute("SELECT 1 FROM ccd.limit_tables WHERE sha256 = %s", (sha256,))
        copy = tables and tables / (sha256 + Path(name).suffix)
        if copy and not known.fetchone() and copy.is_file():
            content = copy.read_bytes()
            if hashlib.sha256(content).hexdigest() == sha256:
                insert = "INSERT INTO ccd.limit_tables VALUES (%s, %s, %s) ON CONFLICT DO NOTHING"
                connection.execute(insert, (sha256, without_nul(name), content))
