"""Checks a station from its files to its fixture, without powering anything."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing
from datetime import date
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.controller import Controller
from ccd_instruments.drivers.mpsse import ADAPTER, FT232H, list_adapters
from ccd_instruments.drivers.supply import Supply
from ccd_instruments.handler import HANDLER
from ccd_reports import ReportError
from ccd_reports.record import Instrument
from ccd_reports.store import Store
from ccd_station.config.fixture import Fixture
from ccd_station.config.line import CalibrationConfig
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.sites import require_one_socket, shared_names
from ccd_station.config.station import StationConfig, require_addresses
from ccd_station.engineering.assumptions import try_assumptions
from ccd_station.engineering.contracts import try_contract
from ccd_station.engineering.marked_site import marked_site
from ccd_station.engineering.relay_wear import forget_replaced, relay_life
from ccd_station.engineering.upgrade.changes import FolderChanges
from ccd_station.engineering.usb_diagnosis import usb_obstacle
from ccd_station.errors import PlanError, RefusedError, Stopped
from ccd_station.guard.locks import claim_bench, state_folder
from ccd_station.guard.markers import Markers
from ccd_station.guard.whole_bench import WholeBench
from ccd_station.limits.choice import choose_table
from ccd_station.limits.reader import read_bins, read_table
from ccd_station.line.golden import read_reference
from ccd_station.line.hook_host import HOOKS_FILE
from ccd_station.line.hook_process import HookProcess
from ccd_station.production.handler_trays import HandlerTrays
from ccd_station.rack.choice import chosen_bench, chosen_handler
from ccd_station.rack.halts import Halts
from ccd_station.rack.handlers import handler_for, handler_sites
from ccd_station.rack.own_device import blaming
from ccd_station.rack.rack import Rack
from ccd_station.rack.relay_life import RelayCounts
from ccd_station.session.due_dates import check_instrument_date
from ccd_station.site.site import Site

_SAFE_FIRST = "run `ccd-station safe`, then the doctor again"


class Finding(NamedTuple):
    subject: str
    ok: bool
    # What was found, and if it is wrong, how to mend it.
    text: str


class Doctor:
    def __init__(
        self,
        setup: Setup,
        part_is_named: bool,
        *,
        socket_is_empty: bool = False,
        replaced: Collection[str] = (),
    ) -> None:
        self._socket_is_empty, self._replaced = socket_is_empty, replaced
        # The part whose fixture the straps show.
        self._fitted = ""
        self._setup, self._part_is_named = setup, part_is_named
        self._fixtures: dict[str, Fixture] = {}
        self._identified: list[Instrument] = []
        # Resetting an instrument or opening the adapter would harm a chip that has power.
        self._may_be_live = False

    def examine(self) -> Iterator[Finding]:
        setup = self._setup
        config = setup.load_config(addressed=False)
        with ExitStack() as held:
            parts = [setup.part] if self._part_is_named else setup.folder.parts_for(config)
            first = replace(setup, part=next(iter(parts), setup.part))
            chips = Chips(faults=("empty_socket",)) if self._socket_is_empty else None
            if config.site:
                whole = replace(setup, site=0).load_config()
                bench = held.enter_context(WholeBench(first, whole, chips))
                config = bench.site(config.site)
                markers, every_marker = bench.markers_of(config), bench.markers
                with closing(Rack(replace(config, instruments={}))) as alone:
                    alone.turns.note_taken(shared_names(config))  # No other site is at work.
            else:
                config = held.enter_context(chosen_bench(first, config, chips))
                markers = every_marker = Markers(())
            yield from (Finding("simulator", True, note) for note in config.simulation_notes)
            yield _finding("results", self._results)
            yield _finding("plans", self._shipped_files)
            for part in parts:
                yield _finding(part, partial(self._part_files, part, config))
            yield from self._line(config, parts)
            addressed = {
                name: each for name, each in config.instruments.items() if each.is_addressed(name)
            }
            if not (setup.sim or config.site):
                require_addresses(replace(config, instruments=addressed), setup.config_path)
                claims = held.enter_context(claim_bench(replace(config, instruments=addressed)))
                markers = every_marker = Markers(claims)
            if every_marker.files():
                self._may_be_live = True
                yield Finding("bench", False, f"a run died here; {_SAFE_FIRST}")
            yield from self._instruments(config)
            if self._socket_is_empty:
                yield from self._contracts(config)
            if config.calibration is not None and config.calibration.due is not None:
                for each in self._identified:
                    yield _finding("due date", partial(_calibration, each, config.calibration))
            rack = Rack(replace(config, instruments={}))
            held.callback(rack.close)
            yield from self._adapter(config, rack)
            if self._fitted:
                yield from self._relays(config, markers)
            elif self._socket_is_empty or self._replaced:
                yield Finding("relays", False, "not looked at; mend the above")
            for halt in Halts(config).standing().values():
                yield Finding("bench", False, halt)

    def _contracts(self, config: StationConfig) -> Iterator[Finding]:
        for name in (each.name for each in self._identified):
            if self._may_be_live:
                yield Finding(name, False, "its commands were not tried, as a chip may have power")
                continue
            alone = replace(config, instruments={name: config.instruments[name]})
            kept, broken = try_contract(name, alone)
            yield from (Finding(name, False, fault) for fault in broken)
            if not broken:
                yield Finding(name, True, f"keeps its contract, to {'; '.join(kept)}")
                yield from _assumptions(name, alone)

    def _relays(self, config: StationConfig, markers: Markers) -> Iterator[Finding]:
        part, fixture = self._setup.folder.load_part(self._fitted, config)
        site = Site(config, part, fixture)
        serials = {each.name: each.serial for each in self._identified}
        banks, counts = site.relay_banks(serials), RelayCounts(state_folder())
        if not self._setup.sim:
            for done in forget_replaced(counts, banks, self._replaced):
                yield Finding("relay life", True, done)
            yield from (Finding("relay life", True, relay_life(counts, bank)) for bank in banks)
        if unprovable := site.proofs.unprovable():
            yield Finding("relays", True, unprovable)
        if not self._socket_is_empty or site.proofs.obstacle:
            return
        faults = []
        try:
            require_addresses(config, self._setup.config_path)
            with marked_site(self._setup, config, part, fixture, markers) as site:
                site.open()
                for fault in site.proofs.of_empty_socket():
                    site.sharing.note_fault(fault)
                    faults.append(str(fault))
                if not faults:
                    site.sharing.halts.lift("weld")
        except (InstrumentError, RefusedError, Stopped) as error:
            faults = [str(error)]
        yield from (Finding("relays", False, fault) for fault in faults)
        if not faults:
            yield Finding(
                "relays",
                True,
                "each of the others opens and closes" if unprovable else "each opens and closes",
            )

    def _results(self) -> str:
        Store(self._setup.results).require_writable()
        return f"{self._setup.results} can be written to"

    def _shipped_files(self) -> str:
        behind = ", ".join(each.name for each in FolderChanges(self._setup.folder).behind())
        if behind:
            return f"BEHIND the shipped files: {behind}; `ccd-station upgrade` shows the changes"
        return "the shipped files are up to date"

    def _part_files(self, name: str, config: StationConfig) -> str:
        folder = self._setup.folder
        part, fixture = folder.load_part(name, config)
        self._fixtures[name] = fixture
        table, *_ = [
            read_table(choose_table(folder.limits, config, name, stage).path, part.pins)
            for stage in config.stages or [self._setup.stage]
        ]
        site = Site(config, part, fixture)
        site.power.vet(part.nominal)
        for misfit in site.abilities.misfits():
            raise RefusedError(misfit)
        return f"fixture {fixture.id}, limits revision {table.revision or 'none'}"

    def _line(self, config: StationConfig, parts: list[str]) -> Iterator[Finding]:
        for part in filter(config.golden.__contains__, parts):
            yield _finding("golden", partial(_golden, replace(self._setup, part=part), config))
        if (self._setup.station / HOOKS_FILE).exists():
            yield _finding("hooks", partial(self._hooks, config.hooks.timeout_s))
        if config.database is not None:
            yield _finding("database", partial(_database, config.database.url))

    def _hooks(self, timeout_s: float) -> str:
        HookProcess(self._setup.station, timeout_s).close()
        return f"{HOOKS_FILE} loads; no hook was called"

    def _instruments(self, config: StationConfig) -> Iterator[Finding]:
        # Supplies come first, as they tell whether the rest may be reset. The matrix opens next.
        order = sorted(config.instruments, key=lambda n: (n[:6] != "supply", n[:6] != "switch"))
        for name in order:
            alone = replace(config, instruments={name: config.instruments[name]})
            finding = _finding(name, partial(self._instrument, name, alone))
            unread = name.startswith("supply") and config.instruments[name].address
            self._may_be_live |= bool(unread and not finding.ok)
            yield finding

    def _instrument(self, name: str, config: StationConfig) -> str:
        require_addresses(config, self._setup.config_path)
        rack = Rack(config)
        instrument = rack.devices[name]
        try:
            self._identified.append(rack.connect(name))
            if isinstance(instrument, Supply):
                outputs = list(instrument.most_volts)
                for output, volts in zip(outputs, instrument.read_settings(outputs), strict=True):
                    if volts is not None:
                        raise InstrumentError(name, f"output {output} is on; {_SAFE_FIRST}")
            if not self._may_be_live:
                if name in rack.own:
                    rack.switch_off(name)
                rack.reset()
                rack.confirm_sound()
        finally:
            rack.close()
        found, stale = self._identified[-1].identity, getattr(instrument, "error_at_connect", "")
        if name in rack.own and name not in rack.own_sources:
            found += "; it has no `switch_off`, so it is taken to drive and load nothing"
        return f"{found}; it held an old error, now cleared: {stale}" if stale else found

    def _adapter(self, config: StationConfig, rack: Rack) -> Iterator[Finding]:
        if obstacle := usb_obstacle(rack.usb_backend, sys.platform):
            yield Finding(ADAPTER, False, obstacle)
            return
        if self._may_be_live:
            yield Finding(ADAPTER, False, "not opened, as a chip may have power; mend the above")
            return
        chains = [bool(fixture.chain) for fixture in self._fixtures.values()]
        two_ports = any(adapter.idProduct != FT232H for adapter in list_adapters(rack.usb_backend))
        if all(chains) and not two_ports:
            yield Finding(ADAPTER, False, "the fixture needs two ports; fit an FT2232H")
            return
        has_chain = any(chains) and two_ports
        controller = Controller(
            config.adapter.serial, rack.usb_backend, 0, 0, lambda *_: None, has_chain
        )
        try:
            opened = _finding(ADAPTER, lambda: f"FTDI MPSSE adapter {controller.open()}")
            yield opened
            if opened.ok:
                yield _finding("fixture", partial(self._fixture, controller, has_chain))
        finally:
            controller.close()

    def _fixture(self, controller: Controller, has_chain: bool) -> str:
        inputs = controller.read_inputs() if has_chain else None
        straps = inputs.straps if inputs else 0
        fitted = [part for part, fixture in self._fixtures.items() if fixture.straps == straps]
        direct = [part for part, fixture in self._fixtures.items() if not fixture.chain]
        if not fitted and direct:
            fitted, inputs = direct, None
        if not fitted:
            known = ", ".join(f"{f.straps} for {part}" for part, f in self._fixtures.items())
            raise InstrumentError(
                "fixture", f"its straps read {straps}, not {known}; check its cable, or fit another"
            )
        if inputs is None or inputs.lid_closed:
            self._fitted = fitted[0]
        if inputs is None:
            return (
                f"the fixture of {' or '.join(fitted)} has no straps or lid to read; check it by "
                "eye"
            )
        if not inputs.lid_closed:
            raise InstrumentError("fixture", "its lid reads as open; close it, or check its switch")
        return f"the fixture of {' or '.join(fitted)} is fitted, and its lid is closed"


def _assumptions(name: str, config: StationConfig) -> Iterator[Finding]:
    for number, holds, text in try_assumptions(name, config):
        state = {True: "holds", False: "is wrong", None: "is for you to confirm"}[holds]
        yield Finding(name, holds is not False, f"assumption {number} {state}: {text}")


def examine_sites(
    setup: Setup, part_is_named: bool, socket_is_empty: bool, replaced: Collection[str]
) -> Iterator[Finding]:
    """Examine the bench as each of its sites sees it, or as its one socket does."""
    if replaced:
        require_one_socket(setup.load_config(addressed=False))
    for site in setup.site_numbers() or [0]:
        doctor = Doctor(
            replace(setup, site=site),
            part_is_named,
            socket_is_empty=socket_is_empty,
            replaced=replaced,
        )
        for found in doctor.examine():
            yield found._replace(subject=f"site {site} {found.subject}") if site else found
    if (config := setup.load_config(addressed=False)).handler:
        yield _finding(HANDLER, partial(_handler, setup, config))


def _handler(setup: Setup, config: StationConfig) -> str:
    """It is not polled, since a poll may use up a start that it has signalled."""
    sites = setup.site_numbers() or (1,)
    with chosen_handler(setup, config, {}, sites) as entry:
        handler_sites(entry, sites)
        handler = handler_for(entry, config, lambda *_: None)
        trays = HandlerTrays(read_bins(setup.folder.limits), handler, entry.unjudged_bin)
        with blaming(HANDLER), closing(handler):
            handler.open()
    return (
        f"its link opens, and bins.csv fits its trays, with {trays.unjudged} for unjudged chips; "
        "it was sent nothing"
    )


def _golden(setup: Setup, config: StationConfig) -> str:
    stored = read_reference(setup, config)
    return f"{setup.part} has the values of {stored.serial}, learnt on {stored.started:%Y-%m-%d}"


def _database(url: str) -> str:
    from ccd_reports.database.connection import connect, shown  # psycopg is slow to load.

    with connect(url, create=True):
        return f"{shown(url)} answers"


def _calibration(instrument: Instrument, calibration: CalibrationConfig) -> str:
    dated, warning = check_instrument_date(instrument, calibration, True, date.today())
    if warning:
        return warning.message
    return f"{dated.name}: {dated.calibration_due or 'needs no date'}"


def _finding(subject: str, look: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, True, look())
    except (InstrumentError, PlanError, RefusedError, ReportError) as error:
        return Finding(subject, False, str(error).removeprefix(f"{subject}: "))
