"""One part's simulated bench, with a guard, and sessions that run in this process."""

import csv
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

import msgspec
import tomli_w

from campaigns.faults.benches import RELAY_BOARD, STANDARD, instruments_of, with_relay_board
from ccd_instruments.sim.client import SimulatorClient
from ccd_instruments.sim.faults import Heard
from ccd_reports.record import Record
from ccd_reports.store import Sealed
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips, Setup, Unit
from ccd_station.config.sites import with_site_count
from ccd_station.config.station import StationConfig
from ccd_station.guard.guard import Guard
from ccd_station.guard.locks import STATE_VARIABLE
from ccd_station.limits.table import Row
from ccd_station.runner.in_process import load_plan, run_guarded_unit
from ccd_station.session.plan import Plan
from ccd_station.simulation.serve import serve

SERIAL = "UNIT1"
PATIENT_S = 20.0


class Rehearsal(NamedTuple):
    """A unit with no fault of the bench: what it recorded, and what the bench heard."""

    defect: str
    record: Record
    traffic: list[Heard]


def write_short_table(source: Path, rows: Sequence[Row], table: Path) -> None:
    kept = {row.line: row for row in rows}
    with source.open(encoding="utf-8-sig", newline="") as file:
        lines = list(csv.DictReader(file))
    for number, line in enumerate(lines, start=2):
        if number in kept:
            line.update(pins=" ".join(kept[number].pins[:1]), every="")
        else:
            line.update(action="off", note="the plan is a short one", every="")
    with table.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(lines[0]))
        writer.writeheader()
        writer.writerows(lines)


class Workshop(ExitStack):
    def __init__(self, station: Path, part: str, bench: str = STANDARD, sites: int = 1) -> None:
        super().__init__()
        self.folder, self.part = StationFolder(station), part
        self._bench_name, self._sites = bench, sites
        self._guard: Guard | None = None

    def __enter__(self) -> Self:
        self.scratch = Path(self.enter_context(tempfile.TemporaryDirectory()))
        os.environ[STATE_VARIABLE] = str(self.scratch / "state")
        if self._bench_name == RELAY_BOARD:
            self.folder = with_relay_board(self.folder, self.part, self.scratch / "station")
        protective = self.folder.load_part(self.part)[0].protective_checks
        waivers = dict.fromkeys(protective, "the plan is a short one")
        station = StationConfig(instruments=instruments_of(self._bench_name), waivers=waivers)
        station = with_site_count(station, self._sites, is_simulated=True)
        server, self.config = serve(self.folder, self.part, station)
        self.benches = server.benches
        self.callback(server.close)
        assert self.config.simulator is not None
        self.bench, self.control = server.bench, SimulatorClient(self.config.simulator.address)
        self.callback(self.control.close)
        self.setup = Setup(
            station=self.folder.root,
            part=self.part,
            results=self.scratch / "results",
            config_file=self.scratch / "station.toml",
        )
        self._guarding = self.enter_context(ExitStack())
        self.set_timeout(PATIENT_S)
        return self

    def set_timeout(self, seconds: float) -> None:
        self.release()
        instruments = {
            name: msgspec.structs.replace(entry, timeout_s=seconds)
            for name, entry in self.config.instruments.items()
        }
        self.config = msgspec.structs.replace(self.config, instruments=instruments)
        text = tomli_w.dumps(msgspec.to_builtins(self.config))
        self.setup.config_path.write_text(text, encoding="utf-8")

    def shorten(self, rows: Sequence[Row]) -> None:
        """Judge these rows alone, each on its first pin and on every unit."""
        table = self.scratch / "short.csv"
        write_short_table(self.folder.limits / f"{self.part}.csv", rows, table)
        self.setup = msgspec.structs.replace(self.setup, limits_file=table)

    @property
    def guard(self) -> Guard:
        """It lasts from unit to unit, as a runner's does."""
        self._guard = self._guard or self._guarding.enter_context(Guard(self.setup))
        return self._guard

    def release(self) -> None:
        self._guarding.close()
        self._guard = None

    def collect(self) -> Plan:
        return load_plan(self.setup)

    def test(self, defect: str = "", starts_lot: bool = False) -> Sealed:
        """`defect` is a fault of the chip, or SETTING=VALUE."""
        self.guard.proved_lot = None if starts_lot else ""
        self.guard.setup = self.setup  # `shorten` may have changed its table.
        name, _, value = defect.partition("=")
        chips = Chips({name: float(value)}) if value else Chips(faults=(defect,) * bool(defect))
        return run_guarded_unit(self.guard, Unit(SERIAL, chips=chips))

    def rehearse(self, defect: str = "") -> Rehearsal:
        traffic: list[Heard] = []
        with self.observed(traffic.append):
            return Rehearsal(defect, self.test(defect).record, traffic)

    @contextmanager
    def observed(self, observer: Callable[[Heard], None]) -> Iterator[None]:
        """The simulator's own thread calls `observer` with each message, before it acts on it."""
        self.bench.faults.observer = observer
        try:
            yield
        finally:
            self.bench.faults.observer = lambda _: None

    def take_breaches(self) -> list[str]:
        breaches: list[str] = self.control.call("state")["breaches"]
        self.bench.breaches.clear()
        return breaches

    def live_outputs(self) -> list[str]:
        return list(self.control.call("state")["live"])
