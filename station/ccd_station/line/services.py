"""The line's database and MES, as one unit meets them. All of it is off until configured."""

from typing import TYPE_CHECKING

from ccd_reports.index import Indexed
from ccd_reports.record import Event
from ccd_reports.store import Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.hookspecs import UnitRequest
from ccd_station.limits.revisions import Release
from ccd_station.line.hook_process import has_hooks
from ccd_station.line.hooks import Hooks

if TYPE_CHECKING:
    from ccd_station.line.uplink import Uplink


class Line:
    def __init__(self, setup: Setup, config: StationConfig) -> None:
        self._setup, self._config = setup, config
        self._store = store = Store(setup.results)
        self._hooks: Hooks | None = None
        self._uplink: Uplink | None = None
        wanted = config.simulator is None or config.hooks.simulated
        if wanted and setup.run_type == "production" and has_hooks(setup.station):
            self._hooks = Hooks(setup.station, config.hooks, store, config.name)
        if config.database is not None:
            from ccd_station.line import uplink  # psycopg is slow to load.

            self._uplink = uplink.Uplink(store, config.database.url)

    def attempts_elsewhere(self, serial: str) -> list[Indexed] | None:
        """What the database knows of a serial, or None if it does not answer in time."""
        if self._uplink is None or self._config.database is None:
            return []
        return self._uplink.attempts_at(serial, self._config.database.timeout_s)

    def admit_table(self, table: Release) -> list[str]:
        """Refuse a table that the line knows otherwise by this revision. A simulator only warns."""
        if self._uplink is None:
            return []
        run_type = self._setup.run_type_on(self._config)
        first = self._uplink.released(self._setup.part, run_type, table.path.stem, table.revision)
        if first is None or table.agrees_with(first.file_name, first.content):
            return []
        conflict = (
            f"{table.path}: revision {table.revision or '(empty)'} is already in use on this "
            f"line with other limits, first used by {first.station}; copy that station's table, "
            "or put a new name in the revision column"
        )
        if run_type == "production":
            raise RefusedError(conflict)
        return [conflict]

    def ask_mes(self, unit: Unit, attempt: int) -> list[Event]:
        """Raises RefusedError if the MES says no. Returns what the record should say."""
        if self._hooks is None:
            return []
        request = UnitRequest(
            serial=unit.serial,
            part=self._setup.part,
            stage=self._setup.stage,
            lot=unit.lot,
            operator=unit.operator,
            station=self._config.name,
            run_type=self._setup.run_type_on(self._config),
            attempt=attempt,
            tags=dict(unit.tags),
        )
        return self._hooks.before(request)

    def expect(self, unit: Unit, attempt_id: str) -> None:
        if self._hooks is not None and not unit.golden:
            self._hooks.expect(unit.serial, attempt_id)

    def settled(self, unit: Unit, attempt_id: str) -> None:
        if self._hooks is not None:
            self._hooks.after()
        if self._uplink is not None:
            for attempt in self._store.index.attempts(unit.serial):
                if attempt.attempt_id == attempt_id:
                    self._uplink.forward(self._store.root / attempt.folder)

    def notices(self) -> list[str]:
        return [text for each in (self._uplink, self._hooks) if each for text in each.notices()]

    def close(self) -> None:
        for each in (self._hooks, self._uplink):
            if each is not None:
                each.close()
