"""What a runner does for the line around each unit. All of it is off until configured."""

from typing import TYPE_CHECKING

import msgspec

from ccd_reports.record import Event
from ccd_reports.store import Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.hookspecs import UnitRequest
from ccd_station.line import golden
from ccd_station.line.hook_process import has_hooks
from ccd_station.line.hooks import Hooks

if TYPE_CHECKING:
    from ccd_station.line.uplink import Uplink

UNSEEN = "The database did not answer, so other stations' attempts at this chip were not counted."


class Line:
    def __init__(self, setup: Setup, config: StationConfig) -> None:
        self._setup, self._config = setup, config
        self._store = store = Store(setup.results)
        self._production = setup.run_type == "production"
        self._hooks: Hooks | None = None
        self._uplink: Uplink | None = None
        wanted = self._production and (config.simulator is None or config.hooks.simulated)
        if wanted and has_hooks(setup.station):
            self._hooks = Hooks(setup.station, config.hooks, store, config.name)
        if config.database is not None:
            from ccd_station.line import uplink  # psycopg is slow to load.

            self._uplink = uplink.Uplink(store, config.database.url)

    def identify(self, unit: Unit) -> Unit:
        """Know the golden chip by its serial, and any other by what the database has on it."""
        unit.validate(self._config.policy)
        known = self._config.golden.get(self._setup.part)
        if known is not None and unit.serial == known.serial and self._production:
            if unit.golden == "learn":
                return unit
            stored = golden.read_reference(self._setup, self._config).measurements
            passed = tuple(each for each in stored if each.result == "PASS")
            return msgspec.structs.replace(unit, golden="check", golden_values=passed)
        if self._uplink is None or self._config.database is None or not self._production:
            return unit
        elsewhere = self._uplink.attempts_at(unit.serial, self._config.database.timeout_s)
        if elsewhere is None:
            return _with_events(unit, [Event("warning", UNSEEN)])
        return msgspec.structs.replace(unit, elsewhere=tuple(elsewhere))

    def admit(self, unit: Unit, attempt: int) -> Unit:
        """Raises RefusedError if the station is not to be trusted, or the MES says no."""
        if unit.golden or not self._production:
            return unit
        setup, config = self._setup, self._config
        events = [*filter(None, [golden.require_check(setup, config, unit.lot)])]
        if self._hooks is not None:
            request = UnitRequest(
                serial=unit.serial,
                part=setup.part,
                stage=setup.stage,
                lot=unit.lot,
                operator=unit.operator,
                station=config.name,
                run_type=setup.run_type_on(config),
                attempt=attempt,
                tags=dict(unit.tags),
            )
            events += self._hooks.before(request)
        return _with_events(unit, events)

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


def _with_events(unit: Unit, events: list[Event]) -> Unit:
    return msgspec.structs.replace(unit, events=(*unit.events, *events))
