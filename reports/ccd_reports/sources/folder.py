"""Reads every report under a folder: many small files at a time, and each only once."""

import hashlib
import itertools
import os
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ccd_reports.errors import ReportError
from ccd_reports.names import NO_LOT
from ccd_reports.record import RECORD_FILE, read_record
from ccd_reports.sources import plain_csv
from ccd_reports.sources.batch import IDENTITY, Batch, joined, merged
from ccd_reports.sources.cache import Cache, Stamps
from ccd_reports.sources.files import read_file, unreadable
from ccd_reports.sources.notes import Notes
from ccd_reports.stdf import packing

_OTHER_SUFFIXES = (*packing.SUFFIXES, ".parquet")
_JOINED_BYTES = 24 << 20
_SEGMENT_BYTES = 128 << 20
# Fewer files than this are parsed faster than a segment repays.
_LEAST_CACHED_FILES = 100
# A record ends with the digests of its reports.
_RECORD_TAIL_BYTES = 1024
_READERS, _FILES_A_TASK = 4, 32


def read_folder(root: Path, notes: Notes) -> Iterator[Batch]:
    reports, others = _listing(root, notes)
    notes.expect(len(reports) + len(others))
    cache = Cache(root)
    for batch, count in cache.take(reports):
        notes.advance(count)
        yield batch
    for segment in _groups(reports, _SEGMENT_BYTES):
        plain: Stamps = {}
        batches = []
        for group in _groups(segment, _JOINED_BYTES):
            for names, batch in _read_plain(root, group, notes):
                plain.update((name, segment[name]) for name in names)
                batches.append(batch)
                notes.advance(len(names))
        if batches:
            batch = _once_each(joined(batches))
            if len(plain) >= _LEAST_CACHED_FILES:
                cache.keep(plain, batch)
            yield batch
        others += [name for name in segment if name not in plain]
    for names in _datasets(others):
        batches = [batch for name in names for batch in _read_alone(root / name, notes)]
        yield from [merged(joined(batches))] if batches[1:] else batches
        notes.advance(len(names))


def _listing(root: Path, notes: Notes) -> tuple[Stamps, list[str]]:
    """The small CSV files, and the files to read one by one. Paths are too slow here."""
    sealed: Stamps = {}
    loose: Stamps = {}
    others: list[str] = []
    folders, linked, top = [""], {os.path.realpath(root)}, f"{root}/"
    while folders:
        folder = folders.pop()
        has_record = has_report = False
        reports = {}
        try:
            with os.scandir(top + folder) as entries:
                for entry in entries:
                    name = entry.name
                    if name[0] in "._" and name != NO_LOT:
                        continue
                    if entry.is_dir():
                        if not entry.is_symlink() or _is_new(entry.path, linked):
                            folders.append(f"{folder}{name}/")
                    elif name == RECORD_FILE:
                        has_record = True
                    elif name[-4:].lower() == ".csv":
                        has_report = True
                        status = entry.stat() if entry.is_file() else None
                        if status and status.st_size < _JOINED_BYTES:
                            reports[folder + name] = status.st_size, status.st_mtime_ns
                        elif status or entry.is_symlink():
                            others.append(folder + name)
                    elif name.lower().endswith(_OTHER_SUFFIXES):
                        others.append(folder + name)
        except OSError as error:
            notes.problem(root / folder, unreadable(error))
        if has_record and not has_report:
            others.append(folder + RECORD_FILE)
        (sealed if has_record else loose).update(reports)
    # Of two copies of an attempt the first is kept, and a loose one may have lost rows.
    return dict(sorted(sealed.items()) + sorted(loose.items())), sorted(others)


def _is_new(link: str, seen: set[str]) -> bool:
    target = os.path.realpath(link)
    new = target not in seen
    seen.add(target)
    return new


def _groups(files: Stamps, most_bytes: int) -> Iterator[Stamps]:
    ends = itertools.accumulate(size for size, _ in files.values())
    for _, group in itertools.groupby(zip(files, ends, strict=True), lambda n: n[1] // most_bytes):
        yield {name: files[name] for name, _ in group}


def _datasets(names: list[str]) -> list[list[str]]:
    """Each file alone, but a folder's Parquet files together: Dask cuts them mid-attempt."""
    datasets: dict[str, list[str]] = defaultdict(list)
    for name in names:
        is_parquet = name.lower().endswith(".parquet")
        datasets[name.rpartition("/")[0] if is_parquet else name].append(name)
    # By length, so that part.9 comes before part.10.
    return [sorted(dataset, key=len) for dataset in datasets.values()]


def _read_plain(root: Path, files: Stamps, notes: Notes) -> Iterator[tuple[list[str], Batch]]:
    """The files that are plain and agree with their records."""
    by_header: dict[bytes, dict[str, memoryview]] = defaultdict(dict)
    for name, data in _contents(root, list(files)):
        if isinstance(data, OSError):
            notes.problem(root / name, unreadable(data))
        elif data is not None:
            header, body = plain_csv.split(data)
            by_header[header][name] = body
    for header, bodies in by_header.items():
        yield from _parse_what_parses(header, bodies, list(bodies))


def _contents(root: Path, names: list[str]) -> Iterator[tuple[str, bytes | OSError | None]]:
    """Each file's bytes, or None if they differ from its record. Threads hide the disk's waits."""

    def read(name: str) -> bytes | OSError | None:
        path = f"{root}/{name}"
        try:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123
                data = file.read()
        except OSError as error:
            return error
        return data if _agrees_with_record(path, data) else None

    shares = [names[at : at + _FILES_A_TASK] for at in range(0, len(names), _FILES_A_TASK)]
    with ThreadPoolExecutor(_READERS) as pool:
        for share in pool.map(lambda share: [(name, read(name)) for name in share], shares):
            yield from share


def _parse_what_parses(
    header: bytes, bodies: dict[str, memoryview], names: list[str]
) -> Iterator[tuple[list[str], Batch]]:
    try:
        yield names, plain_csv.parse(header, [bodies[name] for name in names])
    except ValueError:
        if half := len(names) // 2:
            yield from _parse_what_parses(header, bodies, names[:half])
            yield from _parse_what_parses(header, bodies, names[half:])


def _agrees_with_record(report: str, data: bytes) -> bool:
    """A report with no record beside it has nothing to disagree with."""
    try:
        with open(f"{report.rpartition('/')[0]}/{RECORD_FILE}", "rb", buffering=0) as file:  # noqa: PTH123
            file.seek(max(file.seek(0, os.SEEK_END) - _RECORD_TAIL_BYTES, 0))
            return hashlib.sha256(data).hexdigest().encode() in file.read()
    except OSError:
        return True


def _read_alone(path: Path, notes: Notes) -> Iterator[Batch]:
    """Where a report no longer agrees with its record, the record is the truth."""
    beside = path.with_name(RECORD_FILE)
    try:
        if path.suffix == ".csv" and beside.exists():
            record = read_record(beside)
            digest = record.files.get(path.name)
            if digest and digest != hashlib.sha256(path.read_bytes()).hexdigest():
                notes.problem(
                    path,
                    f"was changed or damaged after the test, so {RECORD_FILE} was read instead; "
                    "restore the file from a backup",
                )
                path = beside
    except ReportError as error:
        notes.problem(beside, str(error).removeprefix(f"{beside}: "))
    except OSError as error:
        notes.problem(path, unreadable(error))
        path = beside
    yield from read_file(path, notes)


def _once_each(batch: Batch) -> Batch:
    return batch.only(~batch.attempts.duplicated(IDENTITY).to_numpy())
