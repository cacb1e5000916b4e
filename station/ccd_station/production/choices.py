"""What the operator has set, and the file in which it survives a restart."""

import platform
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from ccd_reports import durable
from ccd_reports.names import digest
from ccd_reports.store import Store
from ccd_station.config.setup import Setup
from ccd_station.errors import RefusedError
from ccd_station.guard.names import LONGEST_NAME, require_plain_text
from ccd_station.language.translator import ENGLISH, Translator
from ccd_station.production.numbering import OWN_FOLDER


class Choices(Struct, frozen=True):
    part: str = ""
    lot: str = ""
    operator: str = ""
    # Empty until the operator picks one other than the policy's.
    language: str = ""
    # When this lot was started, or without a lot when the count began.
    since: datetime = field(default_factory=lambda: datetime.now(UTC))


class ChoicesFile:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._config = setup, (config := setup.load_config())
        self._store = Store(setup.results)
        # Stations may share a results folder, and a trial must not change production's lot.
        whose = f"{platform.node()} {config.name} {setup.stage} {setup.run_type_on(config)}"
        self._path: Path = self._store.root / OWN_FOLDER / f"panel-{digest(whose)[:16]}.json"

    def recall(self, given: dict[str, str]) -> Choices:
        """What was set last time, as far as it is still possible, with `given` in its place."""
        choices, parts = self._read(), self._setup.folder.parts_for(self._config)
        if choices.part not in parts:
            choices = replace(choices, part=parts[0] if len(parts) == 1 else "")
        try:
            Translator(self._setup.station, choices.language or ENGLISH)
        except RefusedError:  # Its catalogue has gone, or is broken.
            choices = replace(choices, language="")
        self.write(choices := replace(choices, **checked_choices(self._setup, given)))
        return choices

    def write(self, choices: Choices) -> None:
        try:
            durable.write_atomically(self._path, msgspec.json.encode(choices))
        except OSError as error:
            raise self._store.unwritable(error) from None

    def _read(self) -> Choices:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=Choices)
        except (OSError, ValueError):
            return Choices()  # The page then shows that nothing is set.


def checked_choices(setup: Setup, changes: dict[str, str]) -> dict[str, str]:
    checked = {name: text.strip() for name, text in changes.items()}
    for name, text in checked.items():
        require_plain_text(name, text, LONGEST_NAME)
    if "part" in checked:
        checked["part"] = setup.folder.part_named(checked["part"])
    return checked
