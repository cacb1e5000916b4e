"""An attempt's traffic: every message to and from the bench, from which trace.log is rendered.

While a unit runs, events go to one file and binary blocks to another, so a kill loses neither.
The seal packs the two into a zip archive.
"""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from ccd_reports.errors import ReportError

FORMAT = 1
TRAFFIC_FILE, EVENTS_FILE, BLOCKS_FILE = "traffic.zip", "events.jsonl", "blocks.bin"
_LONGEST_LOGGED, _LARGEST_BYTES = 2000, 2_000_000_000


class Conditions(Struct, frozen=True, kw_only=True):
    """The first line: all that decided what the station sent, but for its plans and tables."""

    format: int = FORMAT
    part: str
    stage: str
    serial: str
    lot_position: int
    # The tests that were chosen, if that was not the whole plan.
    tests: tuple[str, ...] | None = None
    prove_routes: bool = False
    # The keys of station.toml that bear on the bench, and the fixture's calibration.
    config: dict[str, Any]
    calibration: dict[str, Any] | None = None


class _Event(Struct, frozen=True, tag_field="kind", tag=str.lower):
    # Seconds on the bench's clock, from the first event.
    at: float
    # An instrument's name, a port of the adapter, "clock" or "operator".
    who: str


class Opened(_Event, frozen=True):
    """A link was opened. For the adapter, `text` has its outputs and their levels in hex."""

    text: str


class Sent(_Event, frozen=True):
    text: str


class Line(_Event, frozen=True):
    text: str


class Block(_Event, frozen=True):
    """Binary data, by its place in the file of blocks."""

    start: int
    size: int


class Unusable(_Event, frozen=True):
    """No reply came, or none that could be read. The block holds whatever bytes did come."""

    text: str
    start: int
    size: int


class Broken(_Event, frozen=True):
    """The link itself failed."""

    text: str


class ClockRead(_Event, frozen=True):
    """A plan or a wait looked at the clock, and was given this."""

    seconds: float


class Answered(_Event, frozen=True):
    text: str
    yes: bool | None


class Moved(_Event, frozen=True):
    """The operator has put leads and probes on these nodes."""

    places: tuple[str, ...]


class Called(_Event, frozen=True):
    """A plan called a method of a driver, or with "=" first, was given this by it."""

    text: str


class Stopped(_Event, frozen=True):
    text: str


Reply = Line | Block | Unusable | Broken
Event = Opened | Sent | Reply | Called | ClockRead | Answered | Moved | Stopped
_DECODER = msgspec.json.Decoder(Event)


@dataclass(frozen=True)
class Recording:
    conditions: Conditions
    events: list[Event]
    blocks: bytes

    def data_of(self, event: Block | Unusable) -> bytes:
        return self.blocks[event.start : event.start + event.size]


class TrafficWriter:
    def __init__(self, folder: Path, conditions: Conditions) -> None:
        self._events = (folder / EVENTS_FILE).open("xb", buffering=0)
        self._blocks = (folder / BLOCKS_FILE).open("xb", buffering=0)
        _write_all(self._events, msgspec.json.encode(conditions) + b"\n")

    def keep(self, data: bytes) -> tuple[int, int]:
        """Store a block, and return its start and size for the event that follows."""
        start = self._blocks.tell()
        _write_all(self._blocks, data)
        return start, len(data)

    def add(self, event: Event) -> None:
        _write_all(self._events, msgspec.json.encode(event) + b"\n")

    def close(self) -> None:
        self._events.close()
        self._blocks.close()


def _write_all(file: io.FileIO, data: bytes) -> None:
    while (written := file.write(data)) < len(data):
        data = data[written:]


def log_line(event: Event) -> str | None:
    """An event as trace.log shows it, if it does."""
    match event:
        case Sent():
            mark, text = ">", event.text
        case Line():
            mark, text = "<", event.text
        case Block():
            mark, text = "<", f"a block of {event.size} bytes"
        case Unusable() | Broken() | Stopped():
            mark, text = "!", event.text
        case Called():
            mark, text = ":", event.text
        case Answered():
            mark, text = "<", f"{event.text} {_ANSWERS[event.yes]}"
        case _:
            return None
    return f"{event.at:9.4f} {event.who} {mark} {text[:_LONGEST_LOGGED]}"


_ANSWERS = {True: "Yes", False: "No", None: "Nobody answered"}


def render_log(staging: Path) -> bytes:
    """trace.log for an attempt that is not yet sealed. It passes over a line that was torn."""

    def readable() -> Iterator[Event]:
        for line in (staging / EVENTS_FILE).read_bytes().split(b"\n")[1:-1]:
            with suppress(ValueError):
                yield _DECODER.decode(line)

    return "".join(f"{line}\n" for line in map(log_line, readable()) if line).encode()


def pack(staging: Path) -> bytes | None:
    """The archive's content, unless a part of the recording is missing."""
    if not all((staging / name).exists() for name in (EVENTS_FILE, BLOCKS_FILE)):
        return None
    archive = io.BytesIO()
    with zipfile.ZipFile(
        archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as packed:
        for name in (EVENTS_FILE, BLOCKS_FILE):
            packed.write(staging / name, name)
    return archive.getvalue()


def read_recording(path: Path) -> Recording:
    """`path` is the archive, its attempt's folder, or a folder into which it was unpacked."""
    events, blocks, place = _contents(path)
    # Only a kill leaves a line with no end, but an editor may drop the last line feed.
    *lines, last = events.removeprefix(b"\xef\xbb\xbf").split(b"\n")
    lines += [last] * last.rstrip().endswith(b"}")
    number, found = 1, list[Event]()
    try:
        opening = msgspec.json.decode(b"".join(lines[:1]), type=dict[str, Any])
        if opening.get("format") != FORMAT:
            raise ReportError(f"{place}: it is not of format {FORMAT}; upgrade ccd-station")
        conditions = msgspec.convert(opening, Conditions)
        for line in lines[1:]:
            number += 1
            if line.strip():
                found.append(event := _DECODER.decode(line))
                if isinstance(event, Block | Unusable) and not (
                    0 <= event.start <= event.start + event.size <= len(blocks)
                ):
                    raise ValueError(f"its block is not within {BLOCKS_FILE}")
    except (ValueError, RecursionError) as error:
        raise ReportError(
            f"{place}: line {number} cannot be read ({error}); mend it, or restore the file"
        ) from None
    return Recording(conditions, found, blocks)


def _contents(path: Path) -> tuple[bytes, bytes, str]:
    folder = path if path.is_dir() else path.parent
    archive = path if path.suffix.lower() == ".zip" else folder / TRAFFIC_FILE
    try:
        if not path.exists():
            raise ReportError(f"{path} does not exist; name an attempt's folder")
        if path != archive and (folder / EVENTS_FILE).exists():
            blocks = (folder / BLOCKS_FILE).read_bytes() if (folder / BLOCKS_FILE).exists() else b""
            return (folder / EVENTS_FILE).read_bytes(), blocks, str(folder / EVENTS_FILE)
        if not archive.exists():
            raise ReportError(
                f"{folder} has no {TRAFFIC_FILE}; name an attempt's own folder. In production, "
                "only a lot's first unit and those that did not pass keep one"
            )
        with zipfile.ZipFile(archive) as packed:
            if sum(each.file_size for each in packed.infolist()) > _LARGEST_BYTES:
                raise ValueError("it unpacks to more than any run records")
            blocks = packed.read(BLOCKS_FILE) if BLOCKS_FILE in packed.namelist() else b""
            return packed.read(EVENTS_FILE), blocks, f"{archive}, {EVENTS_FILE}"
    except (OSError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ReportError(
            f"{archive}: it is not a readable recording ({error}); restore it from a backup"
        ) from None
