"""Connecting to the database and creating its schema, with no password in any message."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from typing import Any
from urllib.parse import unquote

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ccd_reports.database import is_database_url
from ccd_reports.errors import ReportError

SCHEMA_VERSION = 1
Connection = psycopg.Connection[tuple[Any, ...]]
# A pulled cable must end in an error, and not in a wait without end.
_PATIENCE = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
# Nor may a table that someone has locked. The server's or the URL's own settings come first.
_TIMEOUTS = {"lock_timeout": "15s", "statement_timeout": "10min"}
_SET_UNLESS_SET = (
    "SELECT set_config(%(name)s, %(value)s, false) WHERE current_setting(%(name)s) = '0'"
)
_CREATION_LOCK = 0x636364


class UnreachableError(ReportError):
    """The server is down or refuses us. Nothing is lost: the folders keep every record."""


def shown(url: str) -> str:
    """The server and database alone."""
    return "postgresql://" + url.partition("://")[2].rpartition("@")[2].partition("?")[0]


def without_nul(value: object) -> object:
    """NUL is the one character that PostgreSQL's text cannot hold. The stored record keeps it."""
    return str(value).replace("\0", "\ufffd") if isinstance(value, str) else value


@contextmanager
def connect(url: str, *, create: bool = False) -> Iterator[Connection]:
    """A connection in autocommit mode. Any failure of the server becomes a ReportError."""
    settings = _settings(url)
    try:
        with psycopg.connect(autocommit=True, **settings) as connection:
            connection.execute(
                "SET datestyle = ISO; SET timezone = UTC; SET extra_float_digits = 3"
            )
            for name, value in _TIMEOUTS.items():
                connection.execute(_SET_UNLESS_SET, {"name": name, "value": value})
            _require_schema(connection, url, create)
            yield connection
    except psycopg.Error as error:
        cause = " ".join(str(error).partition("\n")[0].split())
        if password := settings.get("password"):
            cause = cause.replace(str(password), "***")
        if isinstance(error, psycopg.errors.LockNotAvailable | psycopg.errors.QueryCanceled):
            raise UnreachableError(
                f"{shown(url)} is busy ({cause}); end the transaction that has locked its tables"
            ) from None
        if isinstance(error, psycopg.OperationalError):
            raise UnreachableError(
                f"{shown(url)} cannot be reached ({cause}); check the server and the URL"
            ) from None
        raise ReportError(
            f"{shown(url)}: {cause}; check this user's rights on schema ccd"
        ) from None


def _settings(url: str) -> dict[str, Any]:
    authority = url.partition("://")[2].partition("?")[0]
    # With a bare @, / or ? in it, part of a password would be taken for the host, and be shown.
    tangled = (
        authority.count("@") > 1
        or "/" in authority.rpartition("@")[0]
        or "@" in url.partition("?")[2]
    )
    try:
        if is_database_url(url) and not tangled and not re.search(r"\0", unquote(url)):
            return {**_PATIENCE, **conninfo_to_dict(url), "client_encoding": "UTF8"}
    except (psycopg.Error, UnicodeError):
        pass  # libpq's own message would quote the URL.
    raise ReportError(
        "The database URL is malformed; write it as postgresql://user@host:5432/database, with "
        "the password in PGPASSWORD or a password file, or else percent-encoded"
    )


def _require_schema(connection: Connection, url: str, create: bool) -> None:
    version = _version(connection)
    if version is None and create:
        _create(connection, "schema_version", "schema.sql")
        version = _version(connection)
    if version is None:
        raise ReportError(f"{shown(url)} holds no records yet; send some with `ccd-station sync`")
    if version > SCHEMA_VERSION:
        raise ReportError(
            f"{shown(url)} has schema version {version}, which is newer than this program; "
            "upgrade ccd-station"
        )
    if create and not _has_table(connection, "measurement_details"):
        # A station that may only insert can still send every record that has no details.
        with suppress(psycopg.errors.InsufficientPrivilege):
            _create(connection, "measurement_details", "details.sql")


def _has_table(connection: Connection, name: str) -> bool:
    listed = "SELECT 1 FROM pg_tables WHERE schemaname = 'ccd' AND tablename = %s"
    return connection.execute(listed, (name,)).fetchone() is not None


def _create(connection: Connection, table: str, script: str) -> None:
    """Run a script, unless another station has just made its table."""
    connection.execute("SELECT pg_advisory_lock(%s)", (_CREATION_LOCK,))
    try:
        if not _has_table(connection, table):
            with connection.transaction():
                connection.execute(files(__package__).joinpath(script).read_bytes())
    finally:
        connection.execute("SELECT pg_advisory_unlock(%s)", (_CREATION_LOCK,))


def _version(connection: Connection) -> int | None:
    if not _has_table(connection, "schema_version"):
        return None
    return int(connection.execute("SELECT max(version) FROM ccd.schema_version").fetchall()[0][0])
