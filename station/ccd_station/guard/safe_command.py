"""What `ccd-station safe` does: makes a bench safe whatever is known of it."""

from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.supply import Supply
from ccd_reports import ReportError
from ccd_reports.store import Sealed
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.setup import Setup
from ccd_station.config.sites import site_numbers
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.markers import Marker, read_marker
from ccd_station.guard.recovery import (
    LEFT_BEHIND,
    WAY_OUT,
    Safety,
    make_marked_safe,
    make_safe,
    seal_abandoned,
)
from ccd_station.guard.whole_bench import WholeBench
from ccd_station.rack.rack import Rack
from ccd_station.site.site import Site
from ccd_station.site.stop import signals_deferred


@dataclass
class SafetyReport:
    safe: bool = True
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    sealed: list[Sealed] = field(default_factory=list)

    def take(self, part: Part, safety: Safety, site: int) -> None:
        self.safe &= safety.state == "safe"
        self.problems += [_at(site, problem.message) for problem in safety.problems]
        if safety.state == "safe":
            self.notes.append(_at(site, f"Powered down in the order of the {part.title}."))

    def note_problem(self, problem: str, site: int) -> None:
        self.safe = False
        self.problems.append(_at(site, problem))


def _at(site: int, text: str) -> str:
    return f"Site {site}: {text}" if site else text


def make_bench_safe(setup: Setup, *, part_is_named: bool, forget: bool) -> SafetyReport:
    config, report = setup.load_config(), SafetyReport()
    with ExitStack() as held:
        held.enter_context(signals_deferred())
        bench = held.enter_context(WholeBench(setup, config))
        markers = bench.markers
        found = list(filter(None, map(read_marker, markers.files())))
        if forget:
            bench.forget_leases()
        for marker in found:
            _finish(marker, bench.site(marker.config.site), forget, report)
        # A site that is switched off may have no instruments at all.
        sites = [bench.site(number) for number in site_numbers(config) or [0]]
        for site in sites:
            if any(marker.config.site == site.site or not site.site for marker in found):
                continue
            try:
                part, fixture = _fitted(setup, site, part_is_named)
                report.take(part, make_safe(site, part, fixture), site.site)
            except InstrumentError as problem:
                report.note_problem(str(problem), site.site)
                _switch_off_sources(site, report)
        # Only now: switching the chip's own rails off with the rest would break their order.
        for site in sites if report.safe else ():
            _switch_off_the_rest(site, report)
        if report.safe or forget:
            markers.clear()
        elif markers.files():
            report.problems.append(WAY_OUT)
    return report


def _finish(marker: Marker, config: StationConfig, forget: bool, report: SafetyReport) -> None:
    part, fixture = marker.part, marker.fixture
    # With --forget the marker's addresses are out of date, but its site may be gone as well.
    by_file = forget and bool(config.site or not config.sites)
    safety = make_safe(config, part, fixture) if by_file else make_marked_safe(marker, config)
    report.take(part, safety, marker.config.site)
    try:
        sealed = seal_abandoned(marker.results, marker.staging, safety, LEFT_BEHIND)
        report.sealed += [sealed] if sealed else []
    except ReportError as error:
        report.problems.append(str(error))


def _fitted(setup: Setup, config: StationConfig, part_is_named: bool) -> tuple[Part, Fixture]:
    """The part whose fixture's straps are read, or else the one that was named."""
    folder = setup.folder
    named = [folder.load_part(setup.part, config)] if part_is_named else []
    others = []
    for name in folder.parts:
        with suppress(RefusedError):  # One part's broken files must not keep another's powered.
            others.append(folder.load_part(name, config))
    candidates = [*named, *others]
    if candidates and candidates[0][1].straps:
        straps = _read_straps(config, *candidates[0])
        for part, fixture in candidates:
            if fixture.straps == straps:
                return part, fixture
    if not named:
        problem = (
            "its straps do not say which part it is for, so the safe order of the rails is "
            "unknown; give --part"
        )
        raise InstrumentError("fixture", problem)
    return named[0]


def _read_straps(config: StationConfig, part: Part, fixture: Fixture) -> int | None:
    with suppress(RefusedError, InstrumentError), closing(Site(config, part, fixture)) as site:
        site.board.open()
        return site.board.read_inputs().straps
    return None


def _switch_off_sources(config: StationConfig, report: SafetyReport) -> None:
    """These go first in every part's order, so they need not wait until the part is known."""
    with closing(Rack(config)) as rack:
        for name in rack.sources:
            try:
                rack.switch_off(name)
            except InstrumentError as problem:
                report.problems.append(str(problem))


def _switch_off_the_rest(config: StationConfig, report: SafetyReport) -> None:
    with closing(Rack(config)) as rack:
        for supply in rack.instruments.values():
            try:
                if isinstance(supply, Supply):
                    rack.connect_libraries([supply.name])
                    supply.switch_off_outputs(list(supply.most_volts))
            except InstrumentError as problem:
                report.note_problem(str(problem), config.site)
