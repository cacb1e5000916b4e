"""An index of a results folder, so that starting a unit never scans it.

It is checked as it is read, and whatever it has lost is taken from the records again.
"""

import itertools
import os
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout
from msgspec import Struct

from ccd_reports import durable
from ccd_reports.checked_log import CheckedLog, DamagedError
from ccd_reports.errors import ReportError
from ccd_reports.record import RECORD_FILE, Record, RunType, Verdict, read_record

_INDEX = ".index"
_SERIALS, _LOTS = "serials", "lots"
# A position that stays free while so many later ones are taken is given up.
_MOST_AHEAD = 64


class Indexed(Struct, frozen=True):
    """What policy needs to know of an attempt. `folder` is relative to the results folder."""

    attempt_id: str
    serial: str
    part: str
    stage: str
    lot: str
    lot_position: int
    run_type: RunType
    started: datetime
    verdict: Verdict
    bin: int
    folder: str
    hard_bin: int = 0
    limits_revision: str = ""
    operator: str = ""
    station: str = ""
    attempt: int = 1
    sequence: int = 0
    site: int = 1


class _Positions(Struct, frozen=True, array_like=True):
    """The positions in a lot that have had a PASS or a FAIL."""

    first_free: int = 1
    ahead: tuple[int, ...] = ()

    def after(self, attempt: Indexed) -> "_Positions":
        if not attempt.verdict.judged or attempt.lot_position < self.first_free:
            return self
        first_free, ahead = self.first_free, sorted({*self.ahead, attempt.lot_position})
        while ahead and (ahead[0] == first_free or len(ahead) > _MOST_AHEAD):
            first_free = ahead.pop(0) + 1
        return _Positions(first_free, tuple(ahead))


class _Line(Struct, frozen=True, array_like=True):
    attempt: Indexed
    # Those of its lot, once this attempt is counted.
    positions: _Positions


_DECODER = msgspec.json.Decoder(_Line)


class Index:
    def __init__(self, root: Path) -> None:
        self._root, self._folder = root, root / _INDEX
        self._log = CheckedLog(self._folder)
        self._lock = FileLock(self._folder / "lock")

    def attempts(self, serial: str) -> list[Indexed]:
        """The sealed attempts at a serial, oldest first."""
        return [attempt for attempt in self._in_any_case(serial) if attempt.serial == serial]

    def spellings(self, serial: str) -> list[str]:
        """The serials on record that equal this one but for letter case, oldest first.

        The serial itself is among them if it is on record.
        """
        return list(dict.fromkeys(attempt.serial for attempt in self._in_any_case(serial)))

    def latest_in_lot(
        self, part: str, stage: str, lot: str, run_type: RunType
    ) -> Iterator[Indexed]:
        """The attempts of a lot, newest first, read only as far as they are asked for."""
        return (line.attempt for line in self._sealed(_LOTS, _key(part, stage, lot, run_type)))

    @contextmanager
    def reserved_position(
        self, part: str, stage: str, lot: str, run_type: RunType
    ) -> Iterator[int]:
        """The first position in a lot that is neither judged nor under test on any station.

        Hold it until the attempt is sealed. It is free again if that gave no PASS or FAIL.
        """
        key = _key(part, stage, lot, run_type)
        with ExitStack() as held:
            with self._locked():
                taken = self._positions(key)
                for position in itertools.count(taken.first_free):
                    file = self._folder / f"position-{zlib.crc32(key.encode()):08x}-{position}"
                    if position not in taken.ahead and self._reserve(file, held):
                        break
            yield position

    @contextmanager
    def adding(self, record: Record, folder: Path) -> Iterator[None]:
        """The caller moves the attempt's folder into place meanwhile. Until then it is ignored."""
        attempt = self._indexed(record, folder)
        with self._locked():
            try:
                self._append(attempt)
            except DamagedError:
                self._repair()
                self._append(attempt)
            yield

    def reconcile(self) -> None:
        """Take in the attempts that were copied here, or that an older index never saw."""
        with self._locked():
            with suppress(DamagedError):
                if self._log.total == _checksum(self._listing()):
                    return
            self._repair()

    def remembered(self) -> list[Indexed]:
        """Every attempt of which the index has a sound line, whether or not it is still there."""
        return self._salvaged(_LOTS)

    def vanished_folders(self) -> list[Path]:
        """Attempts that were sealed here and are gone, as far as the index remembers."""
        entries = self.remembered()
        there = {entry.attempt_id for entry in entries if (self._root / entry.folder).is_dir()}
        there |= {staged.name.rpartition("-")[2] for staged in self._root.glob(".staging/*-*")}
        return [self._root / entry.folder for entry in entries if entry.attempt_id not in there]

    def attempt_folders(self) -> Iterator[Path]:
        for file in self._root.glob(f"[!._]*/*/*/{RECORD_FILE}"):
            yield file.parent

    def _in_any_case(self, serial: str) -> list[Indexed]:
        found = [line.attempt for line in self._sealed(_SERIALS, serial.casefold())]
        found.reverse()  # So that attempts of the same moment stay in the order of sealing.
        return sorted(found, key=lambda attempt: attempt.started)

    def _positions(self, lot_key: str) -> _Positions:
        return next((line.positions for line in self._sealed(_LOTS, lot_key)), _Positions())

    def _sealed(self, kind: str, key: str) -> Iterator[_Line]:
        """Newest first. A line is written before its folder is moved in, which may then fail."""
        seen: set[str] = set()

        def read() -> Iterator[_Line]:
            for line in map(_DECODER.decode, self._log.newest_first(kind, key)):
                folder = line.attempt.folder
                if folder not in seen and (self._root / folder).is_dir():
                    seen.add(folder)
                    yield line

        try:
            yield from read()
        except DamagedError:
            yield from self._repaired(kind, key, read) if self._root.is_dir() else ()

    def _repaired(self, kind: str, key: str, read: Callable[[], Iterator[_Line]]) -> list[_Line]:
        try:
            with self._locked():
                try:  # Another station may have repaired it meanwhile.
                    list(self._log.newest_first(kind, key))
                except DamagedError:
                    self._repair()
                return list(read())
        except durable.VanishedError:
            return []  # No unit is tested until the folder is back.
        except (OSError, DamagedError) as error:
            raise ReportError(
                f"{self._folder}: the index cannot be rebuilt ({error}); "
                "check the disk and the permissions, or delete that folder"
            ) from None

    def _append(self, attempt: Indexed) -> None:
        positions = self._positions(_lot_key(attempt)).after(attempt)
        self._log.append(_filed(_Line(attempt, positions)), _checksum([attempt.folder]))

    def _repair(self) -> None:
        listing = self._listing()
        in_order = {attempt.folder: attempt for attempt in self._salvaged(_LOTS)}
        known = in_order | {attempt.folder: attempt for attempt in self._salvaged(_SERIALS)}
        for folder in sorted(set(listing).difference(known)):
            with suppress(ReportError):  # `verify` reports damage; testing must go on.
                known[folder] = self._indexed(read_record(self._root / folder), self._root / folder)
        lots: defaultdict[str, list[Indexed]] = defaultdict(list)
        for attempt in known.values():
            lots[_lot_key(attempt)].append(attempt)
        lines, there = [], set(listing)
        for attempts in lots.values():
            # The order of sealing is better than the clock's, where it is still known.
            if any(attempt.folder not in in_order for attempt in attempts):
                attempts.sort(key=lambda attempt: attempt.started)
            positions = _Positions()
            for attempt in attempts:
                positions = positions.after(attempt) if attempt.folder in there else positions
                lines += _filed(_Line(attempt, positions))
        self._log.rewrite(lines, _checksum(listing))
        # Earlier releases would trust their own index while this file says that it was built.
        (self._folder / "built").unlink(missing_ok=True)

    def _salvaged(self, kind: str) -> list[Indexed]:
        return [_DECODER.decode(text).attempt for text in self._log.salvage(kind)]

    def _listing(self) -> list[str]:
        """Each attempt's folder. `attempt_folders` takes many times as long."""
        folders = []
        for lot in self._root.glob("[!._]*/*/"):
            with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
                above = lot.relative_to(self._root).as_posix()
                folders += [f"{above}/{name}" for name in os.listdir(lot)]  # noqa: PTH208
        return folders

    def _indexed(self, record: Record, folder: Path) -> Indexed:
        own = {
            "bin": record.bin.number,
            "hard_bin": record.bin.hard_bin,
            "folder": folder.relative_to(self._root).as_posix(),
        }
        shared = {
            name: getattr(record, name) for name in Indexed.__struct_fields__ if name not in own
        }
        return msgspec.convert(shared | own, Indexed)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        durable.make_folder(self._folder)
        with self._lock:
            yield

    def _reserve(self, file: Path, held: ExitStack) -> bool:
        """A lock, so that the position of a station that dies is free at once."""
        lock = FileLock(file, timeout=0, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            return False

        def release() -> None:
            with suppress(OSError), self._locked():
                lock.release()
                file.unlink()

        held.callback(lock.release)
        held.callback(release)
        return True


def _key(*names: str) -> str:
    return repr(names)


def _lot_key(attempt: Indexed) -> str:
    return _key(attempt.part, attempt.stage, attempt.lot, attempt.run_type)


def _filed(line: _Line) -> list[tuple[str, str, bytes]]:
    text = msgspec.json.encode(line)
    return [(_SERIALS, line.attempt.serial.casefold(), text), (_LOTS, _lot_key(line.attempt), text)]


def _checksum(folders: Iterable[str]) -> int:
    return sum(zlib.crc32(folder.encode(errors="surrogatepass")) for folder in folders)
