"""The bins that a handler was sent in a lot, and how they compare with the lot's records."""

import os
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Struct

from ccd_reports import durable
from ccd_reports.names import NO_LOT, file_name
from ccd_reports.store import Store
from ccd_station.production.tally import Lot, Tally
from ccd_station.production.unit_result import UnitResult


class _Sent(Struct, frozen=True):
    time: datetime
    serial: str
    # Empty for a chip that went through a held site untested.
    attempt_id: str
    site: int
    tray: int


class Sorting(NamedTuple):
    # The chips in each tray, by the last bin that was sent for each.
    trays: dict[int, int]
    # Judged chips for which the handler was not sent the tray of their last verdict.
    unsorted: tuple[str, ...]


def note_sent(store: Store, lot: Lot, result: UnitResult, site: int, tray: int) -> None:
    """Call after sending, so that a crash can only make a sorted chip look unsorted."""
    file = _file(store, lot)
    attempt_id = result.sealed.record.attempt_id if result.sealed else ""
    sent = _Sent(datetime.now(UTC), result.serial, attempt_id, site, tray)
    try:
        durable.make_folder(file.parent)
        with file.open("ab") as stream:
            # The line feed comes first, so that a line torn by a crash spoils no other.
            stream.write(b"\n" + msgspec.json.encode(sent))
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        raise store.unwritable(error) from None


def sorting_of(store: Store, tally: Tally, has_handler: bool) -> Sorting | None:
    """None for a lot that no handler has had a part in."""
    lines: list[bytes] = []
    with suppress(OSError):
        lines = _file(store, tally.lot).read_bytes().splitlines()
    last: dict[str, int] = {}
    for line in lines:
        with suppress(ValueError):
            sent = msgspec.json.decode(line, type=_Sent)
            if tally.covers(sent.time):
                last[sent.serial] = sent.tray
    if not (last or has_handler):
        return None
    unsorted = (serial for serial, (tray, _) in tally.places.items() if last.get(serial) != tray)
    return Sorting(dict(sorted(Counter(last.values()).items())), tuple(unsorted))


def _file(store: Store, lot: Lot) -> Path:
    name = f"{file_name(lot.name) or NO_LOT}_{lot.stage}_{lot.run_type}.jsonl"
    return store.root / "_handler" / file_name(lot.part) / name
