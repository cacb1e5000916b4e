"""Guards a bench on behalf of its sessions, and finishes whatever one leaves undone."""

import platform
import secrets
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import msgspec

from ccd_reports import ReportError, durable
from ccd_reports.journal import read_journal
from ccd_reports.names import digest, new_attempt_id
from ccd_reports.store import STAGING, Sealed, Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.sites import require_one_socket
from ccd_station.errors import RefusedError
from ccd_station.guard.history import place_unit
from ccd_station.guard.last_lots import lost_lot_warning, remember_lot
from ccd_station.guard.locks import Claim, state_folder
from ccd_station.guard.markers import Marker, Markers, is_marked, read_marker
from ccd_station.guard.messages import Start
from ccd_station.guard.recovery import (
    LEFT_BEHIND,
    WAY_OUT,
    Safety,
    make_marked_safe,
    make_safe,
    seal_abandoned,
    was_untouched,
)
from ccd_station.guard.supervision import SessionEnd
from ccd_station.guard.whole_bench import WholeBench, bench_of_guards
from ccd_station.language.phrase import Phrase
from ccd_station.rack.choice import insert_chip
from ccd_station.rack.halts import Halts
from ccd_station.site.errors import MayBeLiveError
from ccd_station.site.stop import signals_deferred


class Guard:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.store = setup, Store(setup.results)
        self.config = setup.load_config()
        require_one_socket(self.config)
        self.part, self.fixture = setup.folder.load_part(setup.part, self.config)
        # Attempts of earlier runs that this one found unsealed, and sealed.
        self.recovered: list[Sealed] = []
        # The lot in which the routes were proved, for as long as every unit since has been judged.
        self.proved_lot: str | None = None
        self._held, self._until_sealed = ExitStack(), ExitStack()
        self._claims: list[Claim] = []
        self._markers = Markers(())
        self._computer = digest(platform.node())[:8]
        self._own = Claim(self.store.root / STAGING / f"{self._computer}{secrets.token_hex(4)}")

    def __enter__(self) -> Self:
        with ExitStack() as held:
            bench = self._bench = held.enter_context(
                bench_of_guards(self.setup, self._recover_sites)
                if self.config.site
                else WholeBench(self.setup, self.config)
            )
            self.config = bench.refreshed(self.config)
            self._claims, self._markers = (
                bench.claims_of(self.config),
                bench.markers_of(self.config),
            )
            self._recover_bench()
            try:
                self.store.open_for_testing()
                self._own.take()
            except (OSError, ReportError) as error:
                unwritable = self.store.unwritable(error) if isinstance(error, OSError) else error
                raise RefusedError(str(unwritable)) from None
            held.callback(self._own.dissolve)
            held.callback(self._until_sealed.close)
            self._seal_orphans()
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def deadline_s(self) -> float:
        """How long a unit may take. Waiting for a chamber comes on top of the policy's time."""
        return self.config.policy.deadline_s + self.config.stage(self.setup.stage).longest_wait_s

    def recover(self) -> None:
        """Finish whatever earlier units left undone. Raises if the bench may still be live."""
        self._recover_bench()
        self._seal_orphans()

    def prepare(self, unit: Unit) -> Start:
        """Mark the bench as in use for a unit, and return what its session must be told."""
        if self.config.site and not self.config.sites[str(self.config.site)].enabled:
            raise RefusedError(Phrase("Site {site} is switched off.", site=self.config.site))
        try:
            return self._prepare(unit)
        except BaseException:
            self._until_sealed.close()  # Its serial and its position are free for another site.
            raise

    def _prepare(self, unit: Unit) -> Start:
        self.recover()
        if obstacle := Halts(self.config).obstacle():
            raise RefusedError(obstacle)
        attempt_id = new_attempt_id(unit.serial)
        without_secrets = msgspec.structs.replace(self.config, database=None)
        staging = self._own.stem.with_name(f"{self._own.stem.name}-{attempt_id}")
        self._until_sealed.close()  # The last unit may have been refused after it was prepared.
        self._until_sealed.enter_context(self._bench.socketed(unit.serial, self.config.site))
        insert_chip(self.config, unit.serial, unit.chips)
        lot_folder = self.store.lot_folder(self.setup.part, unit.lot)
        if warning := lost_lot_warning(self.store.root, lot_folder):
            unit = msgspec.structs.replace(unit, events=(*unit.events, warning))
        try:
            self.store.require_writable(lot_folder)
            placement = place_unit(
                self.store.index, self.setup, self.config, unit, self._until_sealed
            )
            self._markers.place(
                Marker(without_secrets, self.part, self.fixture, self.store.root, staging)
            )
        except ReportError as error:
            raise RefusedError(str(error)) from None
        except OSError as error:
            raise RefusedError(
                f"The bench cannot be marked as in use ({error}); free some space there."
            ) from None
        locks = tuple(claim.session_lock for claim in (*self._claims, self._own))
        prove_routes, self.proved_lot = unit.lot != self.proved_lot, None
        counts = None if self.setup.sim else state_folder()
        return Start(
            unit,
            placement,
            attempt_id,
            without_secrets,
            staging,
            locks,
            keeps_traffic=not self.config.site,  # It would not replay without the other sites.
            prove_routes=prove_routes,
            relay_counts=counts,
        )

    def settle(self, start: Start, end: SessionEnd) -> Sealed:
        """Call once the session can do no more. Raises if there is no record to return."""
        with signals_deferred(), self._until_sealed:
            if end.refusal is not None:
                self._markers.clear()
                raise RefusedError(end.refusal)
            sealed = self._find(start, end)
            if sealed is not None:
                self.proved_lot = start.unit.lot if sealed.record.verdict.judged else None
                if sealed.record.bench_state != "live":
                    self._markers.clear()
                return sealed
            safety = _unless_untouched(
                make_safe(self.config, self.part, self.fixture), start.staging
            )
            try:
                sealed = seal_abandoned(self.store.root, start.staging, safety, end.cause)
            finally:
                if safety.state != "live":
                    self._markers.clear()
                elif sealed is None:
                    raise _may_be_live(safety)
        if sealed is None:
            raise ReportError(f"No record of the unit was found. {end.cause.message}")
        return sealed

    def _find(self, start: Start, end: SessionEnd) -> Sealed | None:
        """A disk that fails now must not come before the power-down."""
        with suppress(OSError, ReportError):
            sealed = self.store.find(start.unit.serial, start.attempt_id)
            if sealed is not None:
                remember_lot(self.store.root, sealed.folder.parent if start.unit.lot else None)
            if sealed is not None and not end.finished:
                with suppress(OSError):  # It may have died between its rename and its sync.
                    durable.sync_folder(sealed.folder.parent)
            return sealed
        return None

    def _recover_bench(self) -> None:
        for file in self._markers.files():
            self._recover_marked(file, self._bench)

    def _recover_sites(self, bench: WholeBench) -> None:
        """A site that stays live keeps no other one powered, but lets none start."""
        troubles = []
        for file in bench.markers.files():
            try:
                self._recover_marked(file, bench)
            except MayBeLiveError as trouble:
                troubles.append(trouble)
        if troubles:
            raise troubles[0]

    def _recover_marked(self, file: Path, bench: WholeBench) -> None:
        marker = read_marker(file)
        if marker is None:
            raise MayBeLiveError(
                f"An earlier run died on this bench, and its marker {file} is damaged; run "
                "`ccd-station safe`.",
            )
        with signals_deferred():
            safety = make_marked_safe(marker, bench.site(marker.config.site))
            safety = _unless_untouched(safety, marker.staging)
            self._seal_left(marker.results, marker.staging, safety)
            if safety.state == "live":
                raise _may_be_live(safety)
            file.unlink()

    def _seal_orphans(self) -> None:
        """Seal what runs of this computer left here and have done with, whichever their bench."""
        for staging in self._own.stem.parent.glob(f"{self._computer}*-*"):
            owner = Claim(staging.with_name(staging.name.partition("-")[0]))
            ours = owner.stem == self._own.stem
            with suppress(OSError):
                if ours or owner.take():
                    self._seal_left(self.store.root, staging, _simulator_gone(staging))
                    if not ours:
                        owner.dissolve()

    def _seal_left(self, results: Path, staging: Path, safety: Safety | None) -> None:
        with suppress(ReportError):  # The journal stays, for the next unit to try again.
            sealed = seal_abandoned(results, staging, safety, LEFT_BEHIND)
            self.recovered += [sealed] if sealed else []


def _unless_untouched(safety: Safety, staging: Path) -> Safety:
    """An instrument that does not answer is no alarm if the session never commanded it."""
    return Safety("untouched") if safety.state == "live" and was_untouched(staging) else safety


def _simulator_gone(staging: Path) -> Safety | None:
    """A run's own simulator dies with it, and leaves no bench that could be live."""
    journal = read_journal(staging)
    simulated = journal is not None and journal.preamble.header.run_type == "simulated"
    return Safety("safe") if simulated and not is_marked(staging) else None


def _may_be_live(safety: Safety) -> MayBeLiveError:
    causes = " ".join(f"{problem.message}." for problem in safety.problems[-1:])
    return MayBeLiveError(f"{causes} {WAY_OUT}")
