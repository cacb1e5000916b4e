"""Serials for chips that carry no code."""

import re

from filelock import FileLock

from ccd_reports import durable
from ccd_reports.names import digest
from ccd_reports.store import Store

OWN_FOLDER = "_station"
_LONGEST_PIECE = 26


def next_serial(store: Store, station: str, lot: str) -> str:
    """STATION-LOT-00001 and onward. A number is on disk before it is used, so none repeats."""
    prefix = "-".join(_piece(name) for name in (station, lot) if name)
    # Folded, as Windows would give serials that differ only in case one folder name.
    counter = store.root / OWN_FOLDER / f"{digest(prefix.casefold())[:24]}.count"
    try:
        durable.make_folder(counter.parent)
        with FileLock(counter.with_suffix(".lock")):
            last = counter.read_bytes() if counter.exists() else b""
            number = int(last) + 1 if last.isdigit() else 1
            # The records still tell which numbers are taken if the counter is lost.
            while store.index.attempts(f"{prefix}-{number:05}"):
                number += 1
            durable.write_atomically(counter, str(number).encode())
    except OSError as error:
        raise store.unwritable(error) from None
    return f"{prefix}-{number:05}"


def is_numbered(serial: str, station: str) -> bool:
    """Whether a serial has the form that `next_serial` gives at this station."""
    return bool(re.fullmatch(rf"{re.escape(_piece(station))}[\w.-]*-\d{{5,}}", serial, re.ASCII))


def _piece(name: str) -> str:
    """The name if a serial can hold it, or else what it can hold and a digest of the whole."""
    plain = re.sub(r"[^A-Za-z0-9._-]+", "_", name).strip("._-")
    if plain == name and len(name) <= _LONGEST_PIECE:
        return name
    return f"{plain[: _LONGEST_PIECE - 7]}_{digest(name)[:6]}".lstrip("_")
