"""Finishing what a dead session left: a bench that may be powered, and an unsealed journal."""

import shutil
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from ccd_instruments import InstrumentError
from ccd_reports import ReportError
from ccd_reports.journal import Ending, Entry, append_entries, read_journal
from ccd_reports.record import BenchState, Event
from ccd_reports.store import Sealed, Store
from ccd_reports.verdict import conclude
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.markers import Marker
from ccd_station.language.phrase import Phrase

LEFT_BEHIND = Event("stop", str(Phrase("The station was shut down or killed during this test.")))
WAY_OUT = (
    "Mend that, then run `ccd-station safe`. If an instrument has been replaced or moved, "
    "switch everything off by hand, correct station.toml and run `ccd-station safe --forget`."
)


class Safety(NamedTuple):
    """What a power-down found, and what went wrong in it."""

    state: BenchState
    problems: tuple[Event, ...] = ()


def make_safe(config: StationConfig, part: Part, fixture: Fixture) -> Safety:
    from ccd_station.site.site import Site  # PyVISA is slow to load, and a runner seldom needs it.

    try:
        site = Site(config, part, fixture)
    except RefusedError as refusal:
        return Safety("live", (Event("fault", str(refusal)),))
    with closing(site):
        problems = dict.fromkeys(Event("fault", str(p), p.instrument) for p in site.make_safe())
    return Safety(site.state, tuple(problems))


def make_marked_safe(marker: Marker, present: StationConfig) -> Safety:
    """Use the marker's own addresses: station.toml may have changed, the wiring not."""
    before, now = marker.config.simulator, present.simulator
    if before is not None and (now is None or now.address != before.address):
        # That simulator has gone with its bench, and left a port to another.
        return _switch_off_beside_simulator(marker.config)
    return make_safe(marker.config, marker.part, marker.fixture)


def _switch_off_beside_simulator(config: StationConfig) -> Safety:
    """The chip was simulated, so the order does not matter."""
    if not config.beside_simulator:
        return Safety("safe")
    from ccd_station.rack.rack import Rack

    problems = []
    for name, entry in config.beside_simulator.items():
        try:
            with closing(Rack(StationConfig(instruments={name: entry}))) as rack:
                rack.switch_off(name)
        except (InstrumentError, RefusedError) as problem:
            problems.append(Event("fault", str(problem), name))
    return Safety("live" if problems else "safe", tuple(problems))


def was_untouched(staging: Path) -> bool:
    """Whether a journal shows that its session never got as far as commanding the bench."""
    with suppress(OSError):
        journal = read_journal(staging)
        return bool(journal and journal.ending and journal.ending.bench_state == "untouched")
    return False


def seal_abandoned(
    results: Path, staging: Path, safety: Safety | None, cause: Event
) -> Sealed | None:
    """Seal a journal whose session did not. `cause` must rule out a PASS, as nobody saw one.

    Without `safety`, the journal's own word on the bench stands.
    """
    store = Store(results)
    try:
        journal = read_journal(staging)
        if journal is None:
            shutil.rmtree(staging, ignore_errors=True)  # It died before it touched the bench.
            return None
        ending = journal.ending or Ending(bench_state="live", duration_s=0.0, bench_s=0.0)
        safety = safety or Safety(ending.bench_state)
        bench_s = ending.bench_s or round(sum(step.bench_s for step in journal.steps), 4)
        entries: list[Entry] = [e for e in (cause, *safety.problems) if e not in journal.events]
        entries.append(msgspec.structs.replace(ending, bench_state=safety.state, bench_s=bench_s))
        # Should the seal fail, the next try must still know the cause and the bench's state.
        with suppress(OSError):
            append_entries(staging, entries)
        for entry in entries:
            journal.add(entry)
        return store.seal(staging, conclude(journal))
    except OSError as error:
        raise ReportError(f"The record was not saved. {store.unwritable(error)}") from None
    except Exception as error:  # One journal that cannot be rendered must not stop every start.
        raise ReportError(
            f"The record was not saved ({type(error).__name__}: {error}). Its journal is kept in "
            f"{staging}; report this, with that folder."
        ) from None
