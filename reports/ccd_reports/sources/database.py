"""Reads measurements from the line's database, filtered by the server."""

import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.csv
from psycopg import sql

from ccd_reports.csv_report import AT_PREFIX, OPTIONAL_COLUMNS, REQUIRED_COLUMNS, TAG_PREFIX
from ccd_reports.database.connection import Connection, connect
from ccd_reports.database.sending import batches
from ccd_reports.sources.batch import Batch, from_rows
from ccd_reports.sources.notes import Notes
from ccd_reports.sources.selection import Selection

_ATTEMPTS_A_BATCH = 1000
_JOIN_DETAILS = "LEFT JOIN ccd.measurement_details USING (attempt_id, position)"


def read_database(url: str, selection: Selection, notes: Notes) -> Iterator[Batch]:
    with connect(url) as connection:
        chosen, others = _attempt_ids(connection, selection)
        notes.expect(len(chosen))
        for batch in batches(chosen, _ATTEMPTS_A_BATCH):
            yield from_rows(_rows(connection, batch, measured=True))
            notes.advance(len(batch))
        for batch in batches(others, 20 * _ATTEMPTS_A_BATCH):
            yield from_rows(_rows(connection, batch, measured=False))


def _attempt_ids(connection: Connection, selection: Selection) -> tuple[list[str], list[str]]:
    """The selected attempts, and the same chips' others, which count in numbering them."""
    filters = {
        "lower(part) = ANY({})": selection.parts,
        "lower(stage) = ANY({})": selection.stages,
        "lot = ANY({})": selection.lots,
        "started >= {}": selection.since,
        "started < {}": selection.before,
    }
    tests = [
        sql.SQL(test).format(list(value) if isinstance(value, tuple) else value)
        for test, value in filters.items()
        if value is not None
    ]
    query = sql.SQL(
        "SELECT attempt_id, {wanted} FROM ccd.attempts WHERE (serial, part, stage) IN "
        "(SELECT serial, part, stage FROM ccd.attempts WHERE {wanted}) ORDER BY started, attempt_id"
    ).format(wanted=sql.SQL(" AND ").join([sql.SQL("true"), *tests]))
    rows = connection.execute(query).fetchall()
    return [name for name, wanted in rows if wanted], [name for name, wanted in rows if not wanted]


def _detail_columns(connection: Connection, attempt_ids: list[str]) -> dict[str, sql.Composable]:
    """Empty for a database that has no details, or whose details this user may not read."""
    allowed = "SELECT has_table_privilege(to_regclass('ccd.measurement_details'), 'SELECT')"
    if not connection.execute(allowed).fetchall()[0][0]:
        return {}
    keys = (
        "SELECT DISTINCT jsonb_object_keys(at) FROM ccd.measurement_details "
        "WHERE attempt_id = ANY(%s)"
    )
    names = sorted(key for (key,) in connection.execute(keys, (attempt_ids,)))
    conditions = {AT_PREFIX + name: sql.SQL("at ->> {}").format(name) for name in names}
    return {"text": sql.Identifier("text"), **conditions}


def _rows(connection: Connection, attempt_ids: list[str], measured: bool) -> pa.Table:
    keys = "SELECT DISTINCT jsonb_object_keys(tags) FROM ccd.attempts WHERE attempt_id = ANY(%s)"
    tags = sorted(key for (key,) in connection.execute(keys, (attempt_ids,))) if measured else []
    plain = (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS)
    columns: dict[str, sql.Composable] = {name: sql.Identifier(name) for name in plain}
    columns |= {TAG_PREFIX + key: sql.SQL("tags ->> {}").format(key) for key in tags}
    details = _detail_columns(connection, attempt_ids) if measured else {}
    columns |= details
    query = sql.SQL(
        "COPY (SELECT {columns} FROM ccd.attempts LEFT JOIN (SELECT * FROM ccd.measurements WHERE "
        "{measured} AND attempt_id = ANY({ids})) m USING (attempt_id) {details} "
        "WHERE attempt_id = ANY({ids}) ORDER BY started, attempt_id, position) "
        "TO STDOUT (FORMAT CSV)"
    ).format(
        columns=sql.SQL(", ").join(columns.values()),
        details=sql.SQL(_JOIN_DETAILS if details else ""),
        measured=measured,
        ids=attempt_ids,
    )
    text = io.BytesIO()
    with connection.cursor().copy(query) as copy:
        text.writelines(copy)
    names = list(columns)
    return pyarrow.csv.read_csv(
        pa.BufferReader(text.getbuffer()),
        pyarrow.csv.ReadOptions(column_names=names),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
