"""One attempt at one unit: its journal, its bench, and the sealing of its record."""

import math
import shutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from types import TracebackType

import msgspec

from ccd_instruments import InstrumentError
from ccd_reports import ReportError, durable
from ccd_reports.journal import Ending, Entry, Invalidation, JournalWriter
from ccd_reports.record import (
    Event,
    Instrument,
    Measurement,
    Step,
    StepOutcome,
    Verdict,
)
from ccd_reports.store import Sealed, Store
from ccd_reports.units import GO_NO_GO
from ccd_reports.verdict import conclude
from ccd_station.errors import (
    LidOpened,
    NoAnswerError,
    OverloadError,
    PlanError,
    RefusedError,
    Stopped,
)
from ccd_station.guard.messages import Start
from ccd_station.language.phrase import Phrase, message_of
from ccd_station.limits.revisions import admit_revision
from ccd_station.limits.table import DEFAULT_FAIL_BIN, Observed, Row
from ccd_station.rack.playback import Playback
from ccd_station.rack.relay_life import RelayBank, RelayCounts
from ccd_station.session import climate
from ccd_station.session.drift import drift_fault, drifts
from ccd_station.session.due_dates import check_instrument_date
from ccd_station.session.header import make_preamble
from ccd_station.session.opening import fixture_calibration, opening_events
from ccd_station.session.plan import Plan
from ccd_station.session.protection import OwedChecks
from ccd_station.session.recorder import Recorder, conditions_of
from ccd_station.site.errors import WearError
from ccd_station.site.site import Site
from ccd_station.site.stop import StopSwitch

_ACKNOWLEDGES = Row(
    line=0,
    number=0,
    name="acknowledge",
    unit=GO_NO_GO,
    bin=DEFAULT_FAIL_BIN,
    description=str(Phrase("The chip answers on its bus")),
)

# The site passes each of these to `note_trouble` before it raises it.
_REPORTED_BY_SITE = InstrumentError, OverloadError, PlanError, Stopped


class Attempt:
    def __init__(
        self,
        plan: Plan,
        start: Start,
        stop: StopSwitch,
        on_phrase: Callable[[Phrase], None],
        playback: Playback | None = None,
    ) -> None:
        """Raises RefusedError or ReportError before anything is powered or stored."""
        self.plan, self.config, self._staging = plan, start.config, start.staging
        self._store = Store(plan.setup.results)
        self._began = time.perf_counter()
        self._repeats: dict[tuple[str, str, str], int] = {}
        self._failures: Counter[tuple[tuple[str, str, str], str]] = Counter()
        # How many measurements were taken before the bench was last confirmed sound.
        self._confirmed = 0
        self._troubled = False
        self.step = ""
        self.in_experiment = False
        # Where the running test first failed a check, for --pdb to open there.
        self.failed_at: TracebackType | None = None
        self._keeps_traffic = start.keeps_traffic
        self._on_phrase = on_phrase
        # Set when no further test may run.
        self.over = False
        plan.require_fit(start.config)
        self._golden = start.unit.golden_values if start.unit.golden == "check" else None
        self.site = Site(
            start.config, plan.part, plan.fixture, self._trace, stop, self.note_trouble, playback
        )
        self._counts = start.relay_counts and RelayCounts(start.relay_counts)
        if start.prove_routes:
            self.site.proofs.ask_for_routes(
                [pin for row in plan.table.rows if row.action != "off" for pin in row.pins]
            )
        unwaived = [name for name in plan.part.protective_checks if name not in self.config.waivers]
        self.owed = OwedChecks(plan.tests, plan.table, unwaived)
        self._clear_passed_checks()
        calibration = fixture_calibration(plan, self.config, playback)
        self.site.use_calibration(calibration)
        try:
            preamble, events = make_preamble(plan, start)
            events += opening_events(plan, self.config, calibration)
            production = preamble.header.run_type == "production"
            if warning := admit_revision(plan.table, self._store.root, production):
                events.append(Event("warning", warning))
            self._store.keep_table(plan.table.source, plan.table.path.suffix)
            self._staging.mkdir()
            self._writer = JournalWriter(self._staging, preamble)
            conditions, clock = conditions_of(plan, start, calibration), self.site.rack.clock
            self.recorder = Recorder(self._staging, conditions, clock, self._note_disk_fault)
            for event in events:
                self._writer.add(self._in_english(event))
            self._writer.add(Ending(bench_state="untouched", duration_s=0.0, bench_s=0.0))
        except OSError as error:
            shutil.rmtree(self._staging, ignore_errors=True)
            raise self._store.unwritable(error) from None
        self.journal = self._writer.journal
        self.lot_position = preamble.header.lot_position

    def connect(self, announce: Callable[[str], None] = lambda _: None) -> None:
        """`announce` hears the title of a step that may take long."""
        try:
            self.site.stop.poll()
            self.site.open(self._check_due_date, self._commit)
            self._note_wear()
            self.end_step("connect", "Check and reset the instruments", "passed")
            stage = self.config.stage(self.plan.setup.stage)
            if stage.temperature_c is not None:
                announce(title := str(Phrase("Wait for the temperature")))
                found = climate.soak(self.site, stage, stage.temperature_c)
                self.add(self._measurement(climate.TEMPERATURE, "", Observed(found)))
                self._confirmed = len(self.journal.measurements)
                self.end_step("soak", title, "passed")
        except (InstrumentError, Stopped) as trouble:
            self.note_trouble(trouble)
        except (RefusedError, ReportError):
            raise
        except Exception as error:  # A station's own driver may have a mistake in it.
            self.note_trouble(error, "Connecting")

    def confirm_bench(self) -> None:
        """Check the bench, so that every reading until now stands."""
        with self.site.operation():
            self.site.confirm_sound()
        self._confirmed = len(self.journal.measurements)

    @property
    def unconfirmed(self) -> bool:
        return len(self.journal.measurements) > self._confirmed

    def end_step(self, name: str, title: str, outcome: StepOutcome) -> Step:
        """Record a step with the bench's time since the one before."""
        spent = self.site.rack.clock.lap()
        total = round(sum(spent.values()), 4)
        step = Step(name=name, title=title, outcome=outcome, bench_s=total, instrument_s=spent)
        self.add(step)
        return step

    def add(self, entry: Entry) -> None:
        try:
            self._writer.add(self._in_english(entry) if isinstance(entry, Event) else entry)
        except OSError as error:
            self._note_disk_fault(error)

    def sync(self) -> None:
        """Put the journal on the disk. If that fails, the unit is over."""
        try:
            self._writer.sync()
        except OSError as error:
            self._note_disk_fault(error)

    def judge(self, row: Row, pin: str, observed: Observed, retries: int) -> bool:
        """Record a value, in the row's unit, and say whether it is within its limits."""
        measurement = self._measurement(row, pin, observed)
        if measurement.result != "FAIL":
            self.add(measurement)
            if measurement.name in self.plan.part.protective_checks:
                self.owed.note_pass(measurement)
                self._clear_passed_checks()
            return row.admits(observed)
        # Blame the chip only if the bench is sound. An overload is the chip's doing as well.
        recorded = msgspec.structs.replace(measurement, result="ERROR")
        try:
            with self.site.operation():
                with suppress(OverloadError):
                    self.site.confirm_sound()
                self._confirmed = len(self.journal.measurements) + 1
                self._failures[measurement.key, measurement.point] += 1
                provisional = self._failures[measurement.key, measurement.point] <= retries
                recorded = msgspec.structs.replace(measurement, provisional=provisional)
        finally:
            self.add(recorded)
        return False

    def stops_unit(self, failure: Measurement) -> bool:
        rows = self.plan.table.by_name.get(failure.name, [])
        row = next((r for r in rows if 0 <= failure.number - r.number < max(len(r.pins), 1)), None)
        by_policy = self.config.policy.stop_at_first_failure
        return row is None or row.on_fail == "stop" or (not row.on_fail and by_policy)

    def note_trouble(self, trouble: BaseException, place: str = "") -> None:
        """Record why the unit ends. Only the first trouble counts; the rest follows from it."""
        self.over = True
        is_wear = isinstance(trouble, WearError) and not self._lid_is_open()
        if is_wear:
            self.add(Invalidation(0, with_failures=True))
        elif self._troubled:
            return
        self._troubled = True
        if not isinstance(trouble, Stopped | KeyboardInterrupt) and self._lid_is_open():
            # Whatever an unpowered chip led to, the lid is the cause.
            self.add(Event("note", f"With the lid open: {trouble}"[:500]))
            trouble = LidOpened()
        if self.unconfirmed and isinstance(trouble, InstrumentError | LidOpened):
            self.add(Invalidation(self._confirmed))
        if isinstance(trouble, OverloadError):
            self._fail_overload(trouble.rail)
        elif isinstance(trouble, NoAnswerError):
            self.add(Event("note", str(trouble)))
            self.add(self._measurement(_ACKNOWLEDGES, "", Observed(0.0)))
        elif isinstance(trouble, InstrumentError):
            self.add(Event("fault", str(trouble), trouble.instrument))
        elif isinstance(trouble, LidOpened):
            self.add(Event("stop", Phrase("The lid was opened during the test.")))
        elif isinstance(trouble, Stopped | KeyboardInterrupt):
            self.recorder.stopped(message_of(trouble) or "Stopped by Ctrl-C.")
            self.add(Event("stop", message_of(trouble) or "Stopped by Ctrl-C."))
        elif isinstance(trouble, PlanError):
            self.add(Event("fault", f"{self.step}: {trouble}", "plan"))
        else:
            what = f"{type(trouble).__name__}: {trouble}".partition("\n")[0][:300]
            remedy = (
                "judge with check(), not assert"
                if isinstance(trouble, AssertionError)
                else "mend the plan"
            )
            self.add(Event("fault", f"{place or self.step} raised {what}; {remedy}", "plan"))

    def power_down(self) -> None:
        # If connecting failed, it has already tried, and said what went wrong.
        if (self._is_live or self._needs_proof) and (self.step or self.journal.steps):
            with suppress(*_REPORTED_BY_SITE):
                self.site.confirm_leads()
            is_off = (not self._is_live or self._make_safe()) and self._prove_again()
            self.end_step("power_down", "Power down", "passed" if is_off else "error")
            # Power that the lid cut went off in no order, which no chip should pass after.
            if self._lid_is_open():
                self.note_trouble(LidOpened())
        self._count_relays()
        if self._golden is not None:
            settings = self.config.golden[self.plan.setup.part]
            if found := list(drifts(self._golden, self.journal.measurements, settings)):
                self.add(drift_fault(found))
        bench_s = round(sum(step.bench_s for step in self.journal.steps), 4)
        self.site.close()
        duration_s = round(time.perf_counter() - self._began, 4)
        self.add(Ending(bench_state=self.site.state, duration_s=duration_s, bench_s=bench_s))

    def seal(self, details: str | None) -> Sealed:
        self._close_files()
        record = conclude(self.journal)
        keep_trace = self.config.keep_passing_traces or record.verdict != Verdict.PASS
        # A recording can take megabytes, so a line keeps that of each lot's first good unit only.
        routine = record.verdict == Verdict.PASS and record.run_type in ("production", "golden")
        keep_traffic = self._keeps_traffic and not (routine and record.lot_position > 1)
        try:
            return self._store.seal(
                self._staging, record, details, keep_trace=keep_trace, keep_traffic=keep_traffic
            )
        except OSError as error:
            raise self._store.unwritable(error) from None

    def discard(self) -> None:
        """Leave nothing of an attempt that was refused."""
        self.site.close()
        self._close_files()
        shutil.rmtree(self._staging, ignore_errors=True)

    def _in_english(self, event: Event) -> Event:
        """The record keeps plain text. The phrase goes to the runner, to be shown translated."""
        if isinstance(event.message, Phrase):
            self._on_phrase(event.message)
        return msgspec.structs.replace(event, message=str(event.message))

    @property
    def _relay_banks(self) -> list[RelayBank]:
        return self.site.relay_banks({each.name: each.serial for each in self.journal.instruments})

    @property
    def _is_live(self) -> bool:
        return self.site.state == "live"

    @property
    def _has_failed(self) -> bool:
        return any(measurement.result == "FAIL" for measurement in self.journal.measurements)

    @property
    def _needs_proof(self) -> bool:
        return self._has_failed or self.site.proofs.are_owed_after_unit

    def _make_safe(self) -> bool:
        problems = [Event("fault", str(p), p.instrument) for p in self.site.make_safe()]
        for problem in problems:
            if problem not in self.journal.events:
                self.add(problem)
        return not problems

    def _prove_again(self) -> bool:
        """Blame the chip, or trust a reading that showed no connection, only on proved relays."""
        if self._needs_proof:
            with suppress(*_REPORTED_BY_SITE):
                self.site.prove_again(self._has_failed)
        return not self._is_live or self._make_safe()

    def _note_wear(self) -> None:
        if self.site.proofs.obstacle:
            self.add(Event("note", self.site.proofs.unprovable()))
        for bank in self._relay_banks:
            for warning in self._counts.warnings(bank) if self._counts else ():
                self.add(Event("warning", warning, bank.role))

    def _count_relays(self) -> None:
        for bank in self._relay_banks:
            # Counts that cannot be read were warned of, and none is worth a record.
            with suppress(OSError, ValueError):
                if self._counts and bank.closures:
                    self._counts.add(bank)

    def _clear_passed_checks(self) -> None:
        self.site.clear_checks(set(self.plan.part.protective_checks) - self.owed.names)

    def _lid_is_open(self) -> bool:
        return bool(self.step) and self.site.lid_is_open()

    def _commit(self) -> None:
        """Put on the disk that the bench may be live, before it can be."""
        try:
            self._writer.add(Ending(bench_state="live", duration_s=0.0, bench_s=0.0))
            self._writer.sync()
            durable.sync_folder(self._staging)
            durable.sync_folder(self._staging.parent)
        except OSError as error:
            raise self._store.unwritable(error) from None

    def _check_due_date(self, instrument: Instrument) -> None:
        production = self.plan.setup.run_type == "production"
        for entry in check_instrument_date(
            instrument, self.config.calibration, production, date.today()
        ):
            if entry is not None:
                self.add(entry)

    def _measurement(self, row: Row, pin: str, observed: Observed) -> Measurement:
        key = (row.name, pin, row.corner)
        repeat = self._repeats[key] = self._repeats.get(key, 0) + 1
        return msgspec.structs.replace(row.judge(pin, observed), repeat=repeat, step=self.step)

    def _fail_overload(self, name: str) -> None:
        rail = self.plan.part.rails[name]
        rows = [
            r for r in self.plan.table.by_name.get(rail.overload_check, ()) if r.action == "judge"
        ]
        built_in = Row(
            line=0,
            number=0,
            name="overload",
            unit="A",
            high=rail.limit_amps,
            pins=(name,),
            bin=DEFAULT_FAIL_BIN,
            description="Supply current",
        )
        row = next((r for r in rows if name in r.pins or not r.pins), built_in)
        self.add(
            Event("note", f"The chip held {name} at its current limit, {rail.limit_amps:g} A.")
        )
        self.add(self._measurement(row, name, Observed(math.inf)))

    def _trace(self, name: str, direction: str, text: str) -> None:
        self.recorder.trace(name, direction, text)

    def _note_disk_fault(self, error: OSError) -> None:
        """Never raise: a full disk must end the unit, not interrupt its power-down."""
        event = Event("fault", str(self._store.unwritable(error)), "disk")
        if event not in self.journal.events:
            self.journal.add(event)
        self.over = True

    def _close_files(self) -> None:
        self._writer.close()
        self.recorder.close()
