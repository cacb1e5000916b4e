"""Markers: files that say a bench may be powered, and outlive every process."""

from collections.abc import Iterable
from pathlib import Path

import msgspec
from msgspec import Struct

from ccd_reports import durable
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.station import StationConfig
from ccd_station.guard.locks import Claim, shared_folder, state_folder
from ccd_station.guard.messages import as_path, encode

_KEY_LENGTH = 8


class Marker(Struct, frozen=True):
    """All that power-down and the seal need, whatever becomes of the station's files."""

    config: StationConfig
    part: Part
    fixture: Fixture
    results: Path
    staging: Path


class Markers:
    """Those of one bench. A marker's name lists its addresses, so even a damaged one is found."""

    def __init__(self, claims: Iterable[Claim], shared: Iterable[Claim] = ()) -> None:
        """A site's marker names the `shared` addresses too, in case its site leaves the file."""
        self._keys = sorted(claim.stem.name[:_KEY_LENGTH] for claim in claims)
        self._name = "-".join([*self._keys, *(claim.stem.name[:_KEY_LENGTH] for claim in shared)])

    def place(self, marker: Marker) -> None:
        if self._keys:
            durable.write_atomically(_folder() / f"{self._name}.marker", encode(marker))

    def files(self) -> list[Path]:
        """The markers of each bench that shares an address with this one."""
        files = _folder().glob("*.marker") if self._keys else ()
        return sorted(f for f in files if not set(f.stem.split("-")).isdisjoint(self._keys))

    def clear(self) -> None:
        for file in self.files():
            durable.patiently(file.unlink)


def read_marker(file: Path) -> Marker | None:
    """None if it is damaged."""
    try:
        return msgspec.json.decode(file.read_bytes(), type=Marker, dec_hook=as_path)
    except (OSError, ValueError):
        return None


def is_marked(staging: Path) -> bool:
    """Whether the bench of this attempt, whichever it is, has yet to be made safe."""
    markers = map(read_marker, _folder().glob("*.marker"))
    return any(marker is not None and marker.staging == staging for marker in markers)


def _folder() -> Path:
    return shared_folder(state_folder() / "markers")
