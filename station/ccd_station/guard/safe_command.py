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
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import claim_bench
from ccd_station.guard.markers import Marker, Markers, read_marker
from ccd_station.guard.recovery import (
    LEFT_BEHIND,
    WAY_OUT,
    Safety,
    make_marked_safe,
    make_safe,
    seal_abandoned,
)
from ccd_station.rack.choice import chosen_bench
from ccd_station.rack.rack import Rack
from ccd_station.site.site import Site
from ccd_station.site.stop import signals_deferred


@dataclass
class SafetyReport:
    safe: bool = True
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    sealed: list[Sealed] = field(default_factory=list)

    def take(self, part: Part, safety: Safety) -> None:
        self.safe &= safety.state == "safe"
        self.problems += [problem.message for problem in safety.problems]
        if safety.state == "safe":
            self.notes.append(f"Powered down in the order of the {part.title}.")


def make_bench_safe(setup: Setup, *, part_is_named: bool, forget: bool) -> SafetyReport:
    config, report = setup.load_config(), SafetyReport()
    with ExitStack() as held:
        held.enter_context(signals_deferred())
        config = held.enter_context(chosen_bench(setup, config))
        markers = Markers(() if setup.sim else held.enter_context(claim_bench(config)))
        found = list(filter(None, map(read_marker, markers.files())))
        for marker in found:
            _finish(marker, config, forget, report)
        if not found:
            try:
                part, fixture = _fitted(setup, config, part_is_named)
                report.take(part, make_safe(config, part, fixture))
            except InstrumentError as problem:
                report.safe = False
                report.problems.append(str(problem))
                _switch_off_sources(config, report)
        # Only now: switching the chip's own rails off with the rest would break their order.
        if report.safe:
            _switch_off_the_rest(config, report)
        if report.safe or forget:
            markers.clear()
        elif markers.files():
            report.problems.append(WAY_OUT)
    return report


def _finish(marker: Marker, config: StationConfig, forget: bool, report: SafetyReport) -> None:
    part, fixture = marker.part, marker.fixture
    safety = make_safe(config, part, fixture) if forget else make_marked_safe(marker, config)
    report.take(part, safety)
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
        problem = "its straps do not say which it is, so the safe order is unknown; give --part"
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
                report.safe = False
                report.problems.append(str(problem))
