"""The results folder: attempts are staged, then sealed into place and never changed."""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from ccd_reports import durable, traffic
from ccd_reports.csv_report import render_csv
from ccd_reports.errors import ReportError
from ccd_reports.html_report import render_html
from ccd_reports.index import Index
from ccd_reports.journal import JOURNAL_FILE
from ccd_reports.names import LONGEST_NAME, NO_LOT, file_name
from ccd_reports.record import RECORD_FILE, TRACE_FILE, Record, encode_record, read_record

STAGING = ".staging"
TABLES = "_tables"
_LEAST_FREE_BYTES = 50_000_000
# Windows opens no longer path. It may also see this folder by a share's name, of up to this length.
_LONGEST_PATH, _ROOM_FOR_ROOT = 259, 60
# What a serial, or a lot, is cut to where the whole would make too long a path.
_SHORT_NAME = 20
# What an attempt adds to the path of its lot: its folder and its report, each with the serial.
_AROUND_SERIALS = len("/_20250101T000000Z_INCOMPLETE_a000000000000x0000/.html")


class Sealed(NamedTuple):
    """A finished attempt and where it is."""

    record: Record
    folder: Path

    @property
    def html(self) -> Path:
        return self.folder / f"{self._stem}.html"

    @property
    def csv(self) -> Path:
        return self.folder / f"{self._stem}.csv"

    @property
    def json(self) -> Path:
        return self.folder / RECORD_FILE

    @property
    def _stem(self) -> str:
        short = file_name(self.record.serial, _SHORT_NAME)
        return short if self.folder.name.startswith(f"{short}_") else file_name(self.record.serial)


def attempt_folder_name(record: Record, longest_bytes: int = LONGEST_NAME) -> str:
    serial, stamp = file_name(record.serial, longest_bytes), f"{record.started:%Y%m%dT%H%M%SZ}"
    return f"{serial}_{stamp}_{record.verdict}_{record.attempt_id}"


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.index = Index(self.root)

    def open_for_testing(self) -> None:
        """Make the folder and check its index. This process will not make it again if it goes."""
        self.require_writable()
        durable.pin(self.root, self.root / STAGING)
        try:
            self.index.reconcile()
        except OSError as error:
            raise self.unwritable(error) from None

    def require_writable(self, *destinations: Path) -> None:
        """Refuse now, before power-on, a folder that could not take the record afterwards."""
        try:
            durable.make_folder(self.root / STAGING)
            for folder in (self.root / STAGING, *destinations):
                nearest = next(each for each in (folder, *folder.parents) if each.exists())
                if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
                    raise PermissionError(f"{nearest} is not a folder that can be written to")
                self._require_room_for_names(folder)
            free = shutil.disk_usage(self.root).free
        except OSError as error:
            raise self.unwritable(error) from None
        if free < _LEAST_FREE_BYTES:
            raise ReportError(
                f"{self.root}: only {free // 1_000_000} MB is free, and a test needs "
                f"{_LEAST_FREE_BYTES // 1_000_000} MB; free some space or choose another --results"
            )

    def _require_room_for_names(self, lot_folder: Path) -> None:
        """Where even short names pass Windows's usual limit, try whether this computer has one."""
        length = len(str(lot_folder)) + _AROUND_SERIALS + 2 * _SHORT_NAME
        if length > _LONGEST_PATH:
            start = f"{self.root / STAGING}{os.sep}.{secrets.token_hex(4)}"
            probe = Path(start.ljust(min(length, len(start) + 200), "x"))
            try:
                probe.touch()
            except OSError:
                raise OSError(f"a report's path would have {length} characters") from None
            probe.unlink()

    def unwritable(self, error: OSError) -> ReportError:
        if isinstance(error, durable.VanishedError):
            return ReportError(
                f"{self.root}: the results folder has gone since testing began; reconnect its disk "
                "or move it back. To begin a new folder, start the station again"
            )
        return ReportError(
            f"{self.root}: results cannot be saved here ({error.strerror or error}); "
            "check the disk and the folder's permissions, or choose another --results"
        )

    def lot_folder(self, part: str, lot: str) -> Path:
        whole, short = self._lot_folders(part, lot)
        return whole if self._fits(whole, _SHORT_NAME) else short

    def place(self, record: Record) -> Path:
        """An attempt's folder. Long names are cut as far as Windows needs to open its files."""
        lot = self.lot_folder(record.part, record.lot)
        fits = self._fits(lot, len(file_name(record.serial)))
        return lot / attempt_folder_name(record, LONGEST_NAME if fits else _SHORT_NAME)

    def is_home(self, record: Record, folder: Path) -> bool:
        """Whether it could have been sealed there, wherever the results folder then stood."""
        names = (attempt_folder_name(record, longest) for longest in (LONGEST_NAME, _SHORT_NAME))
        return folder.name in names and folder.parent in self._lot_folders(record.part, record.lot)

    def _lot_folders(self, part: str, lot: str) -> list[Path]:
        names = (file_name(lot, longest) or NO_LOT for longest in (LONGEST_NAME, _SHORT_NAME))
        return [self.root / file_name(part) / name for name in names]

    def _fits(self, lot_folder: Path, serial_length: int) -> bool:
        spare = max(_ROOM_FOR_ROOT - len(str(self.root)), 0)
        return spare + len(str(lot_folder)) + _AROUND_SERIALS + 2 * serial_length <= _LONGEST_PATH

    def keep_table(self, source: bytes, suffix: str) -> None:
        """Keep a copy of a limit table, named by its SHA-256 as records name it."""
        copy = self.root / TABLES / (hashlib.sha256(source).hexdigest() + suffix)
        if not copy.exists() or copy.read_bytes() != source:
            durable.write_atomically(copy, source)

    def seal(
        self,
        staging: Path,
        record: Record,
        details: str | None = None,
        *,
        keep_trace: bool = True,
        keep_traffic: bool = True,
    ) -> Sealed:
        """Write the reports, and move the attempt into place in one rename.

        `details` is pytest-html's page. The verdict may be announced once this returns.
        """
        folder = self.place(record)
        placed = Sealed(record, folder)
        try:
            record = _write_files(staging, placed, details, keep_trace, keep_trace and keep_traffic)
            durable.make_folder(folder.parent)
            with self.index.adding(record, folder):
                _move(staging, folder)
        except (OSError, ReportError) as error:
            # The caller will announce an error, so no file may stay behind that says PASS.
            names = [placed.json.name, placed.html.name, placed.csv.name, traffic.TRAFFIC_FILE]
            # On a full disk, the next try's record matters more than megabytes of waveforms.
            names += [traffic.BLOCKS_FILE] * (getattr(error, "errno", 0) == errno.ENOSPC)
            for name in names:
                with suppress(OSError):
                    (staging / name).unlink()
            raise
        for name in (JOURNAL_FILE, traffic.EVENTS_FILE, traffic.BLOCKS_FILE):
            with suppress(OSError):  # The record stands by now, whatever becomes of this.
                durable.patiently((folder / name).unlink)
        return Sealed(record, folder)

    def find(self, serial: str, attempt_id: str) -> Sealed | None:
        for entry in self.index.attempts(serial):
            if entry.attempt_id == attempt_id:
                return Sealed(read_record(self.root / entry.folder), self.root / entry.folder)
        return None

    def history(self, serial: str) -> list[Sealed]:
        """Every attempt at a serial, oldest first, those copied in from elsewhere included."""
        prefixes = tuple(f"{file_name(serial, n)}_" for n in (LONGEST_NAME, _SHORT_NAME))
        found = (
            Sealed(read_record(folder), folder)
            for folder in self.attempt_folders()
            if folder.name.startswith(prefixes)
        )
        mine = [sealed for sealed in found if sealed.record.serial == serial]
        return sorted(mine, key=lambda sealed: sealed.record.started)

    def attempt_folders(self) -> Iterator[Path]:
        return self.index.attempt_folders()


def _move(staging: Path, folder: Path) -> None:
    durable.patiently(lambda: staging.rename(folder))
    try:
        durable.sync_folder(folder.parent)
    except OSError:
        folder.rename(staging)
        raise


def _write_files(
    staging: Path, placed: Sealed, details: str | None, keep_trace: bool, keep_traffic: bool
) -> Record:
    record, trace = placed.record, staging / TRACE_FILE
    contents = {
        staging / placed.html.name: render_html(record, details).encode(),
        staging / placed.csv.name: render_csv(record),
    }
    if not (staging / traffic.EVENTS_FILE).exists():
        # An earlier release wrote its trace as it went, and may have left this attempt unsealed.
        contents |= {trace: trace.read_bytes()} if trace.exists() else {}
    elif keep_trace:
        contents[trace] = traffic.render_log(staging)
    if keep_traffic and (packed := traffic.pack(staging)):
        contents[staging / traffic.TRAFFIC_FILE] = packed
    for path, data in contents.items():
        durable.write_synced(path, data)
    digests = {path.name: hashlib.sha256(data).hexdigest() for path, data in contents.items()}
    record = msgspec.structs.replace(record, files=digests)
    durable.write_synced(staging / RECORD_FILE, encode_record(record))
    durable.sync_folder(staging)
    return record
