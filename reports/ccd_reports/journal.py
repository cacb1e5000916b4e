"""The journal: what an attempt has done so far, a JSON line at a time, so a kill loses nothing."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import msgspec
from msgspec import Struct

from ccd_reports.record import (
    BenchState,
    Bin,
    Event,
    Header,
    Instrument,
    Measurement,
    Plot,
    Step,
    Untested,
    storable,
)

JOURNAL_FILE = "journal.jsonl"


class Preamble(Struct, frozen=True, kw_only=True):
    """The first line: the unit, and what the table demands of it."""

    header: Header
    # Judged rows that are due, each as it would be reported were it never reached.
    due: tuple[Untested, ...]
    excused: tuple[Untested, ...]
    bins: tuple[Bin, ...]


class Invalidation(Struct, frozen=True):
    """The bench was found at fault, so the readings from index `first` onward are void."""

    first: int
    # Set when a relay or a lead is at fault, which the check before each failure cannot see.
    with_failures: bool = False


class Ending(Struct, frozen=True, kw_only=True):
    """How things stand if nothing follows. The last one counts."""

    bench_state: BenchState
    duration_s: float
    bench_s: float


Entry = Preamble | Instrument | Measurement | Step | Event | Plot | Invalidation | Ending
# Each kind's name in the file. A journal that an earlier release left unsealed must still be read.
_STORED_NAMES = {kind: kind.__name__ for kind in get_args(Entry)}
_STORED_NAMES |= {Preamble: "Opening", Invalidation: "Doubt"}
_ENTRY_TYPES: dict[str, type[Entry]] = {name: kind for kind, name in _STORED_NAMES.items()}


@dataclass
class Journal:
    preamble: Preamble
    instruments: list[Instrument] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    ending: Ending | None = None

    def add(self, entry: Entry) -> None:
        match entry:
            case Measurement():
                self.measurements.append(entry)
            case Step():
                self.steps.append(entry)
            case Event():
                self.events.append(entry)
            case Instrument():
                self.instruments.append(entry)
            case Plot():
                self.plots.append(entry)
            case Invalidation():
                # A failure is recorded only on a bench just confirmed sound.
                self.measurements[entry.first :] = [
                    m
                    if m.result == "FAIL" and not entry.with_failures
                    else msgspec.structs.replace(m, result="ERROR")
                    for m in self.measurements[entry.first :]
                ]
            case Ending():
                self.ending = entry


class JournalWriter:
    """Appends entries to the file, unbuffered, and keeps them in `journal`."""

    def __init__(self, folder: Path, preamble: Preamble) -> None:
        self.journal = Journal(preamble)
        self._file = (folder / JOURNAL_FILE).open("xb", buffering=0)
        self._write(preamble)

    def add(self, entry: Entry) -> None:
        self.journal.add(entry)
        self._write(storable(entry) if isinstance(entry, Measurement) else entry)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write(self, entry: Entry) -> None:
        line = _line(entry)
        while (written := self._file.write(line)) < len(line):
            line = line[written:]


def append_entries(folder: Path, entries: list[Entry]) -> None:
    """Add to the journal of a session that has gone, in place of a last line that it tore."""
    with (folder / JOURNAL_FILE).open("r+b") as file:
        file.seek(file.read().rfind(b"\n") + 1)
        file.truncate()
        file.write(b"".join(map(_line, entries)))


def _line(entry: Entry) -> bytes:
    return msgspec.json.encode((_STORED_NAMES[type(entry)], entry)) + b"\n"


def read_journal(folder: Path) -> Journal | None:
    """Read what was written whole. None if not even the preamble was."""
    try:
        lines = (folder / JOURNAL_FILE).read_bytes().split(b"\n")[:-1]
    except (FileNotFoundError, NotADirectoryError):
        return None
    journal = None
    for number, line in enumerate(lines, start=1):
        try:
            kind, body = msgspec.json.decode(line, type=tuple[str, msgspec.Raw])
            entry = msgspec.json.decode(body, type=_ENTRY_TYPES[kind], strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError, KeyError, RecursionError):
            entry = Event("fault", f"Line {number} of the journal was damaged; check the disk.")
            if journal is not None:
                journal.ending = None  # That line may have said that the bench was live.
        if journal is not None:
            journal.add(entry)
        elif isinstance(entry, Preamble):
            journal = Journal(entry)
    return journal
