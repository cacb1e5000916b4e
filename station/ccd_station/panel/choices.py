"""What the operator has set, which survives a restart."""

import platform
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec import Struct, field

from ccd_reports import durable
from ccd_reports.names import digest
from ccd_reports.store import Store
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig
from ccd_station.production.numbering import OWN_FOLDER


class Choices(Struct, frozen=True):
    part: str = ""
    lot: str = ""
    operator: str = ""
    # Empty until the operator picks one other than the policy's.
    language: str = ""
    # When the count of units without a lot began.
    since: datetime = field(default_factory=lambda: datetime.now(UTC))


class ChoicesFile:
    def __init__(self, setup: Setup, config: StationConfig) -> None:
        self._store = Store(setup.results)
        # Stations may share a results folder, and a trial must not change production's lot.
        whose = f"{platform.node()} {config.name} {setup.stage} {setup.run_type_on(config)}"
        self._path: Path = self._store.root / OWN_FOLDER / f"panel-{digest(whose)[:16]}.json"

    def read(self) -> Choices:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=Choices)
        except (OSError, ValueError):
            return Choices()  # The page then shows that nothing is set.

    def write(self, choices: Choices) -> None:
        try:
            durable.write_atomically(self._path, msgspec.json.encode(choices))
        except OSError as error:
            raise self._store.unwritable(error) from None
