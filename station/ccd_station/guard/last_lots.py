"""Remembers outside each results folder which lot it last took, to notice if that lot goes."""

from contextlib import suppress
from pathlib import Path

import msgspec

from ccd_reports import durable
from ccd_reports.record import Event
from ccd_station.guard.locks import state_folder

_MOST_REMEMBERED = 50


def lost_lot_warning(results: Path, lot_folder: Path) -> Event | None:
    if _read().get(str(results)) != str(lot_folder) or lot_folder.is_dir():
        return None
    return Event(
        "warning",
        f"{lot_folder} held this lot's earlier attempts, and has gone. Until it is restored, they "
        "count for no retest cap, hold or tally.",
    )


def remember_lot(results: Path, lot_folder: Path | None) -> None:
    """None forgets."""
    lots, lot = _read(), str(lot_folder or "")
    if lots.pop(str(results), "") != lot:
        newest = [*lots.items(), (str(results), lot)][-_MOST_REMEMBERED:]
        with suppress(OSError, UnicodeError):
            durable.write_atomically(_file(), msgspec.json.encode(dict(newest)))


def _read() -> dict[str, str]:
    try:
        return msgspec.json.decode(_file().read_bytes(), type=dict[str, str])
    except (OSError, ValueError):
        return {}


def _file() -> Path:
    return state_folder() / "last-lots.json"
