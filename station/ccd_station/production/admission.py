"""The one place where the station's policy admits a unit, for the panel and the terminal alike."""

from collections.abc import Iterator

import msgspec

from ccd_reports.index import Indexed
from ccd_reports.record import Event, Verdict
from ccd_reports.store import Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.history import judged_before
from ccd_station.guard.messages import Admitted
from ccd_station.language.phrase import Phrase
from ccd_station.production.approvals import ApprovalNeeded, Approvals, Block


class Admission:
    def __init__(self, setup: Setup, config: StationConfig, approvals: Approvals) -> None:
        self._setup, self._config, self._policy = setup, config, config.policy
        self._index, self._approvals = Store(setup.results).index, approvals
        # An engineer's experiments and golden units are not what these rules are for.
        self._applies = setup.run_type == "production"

    def admit(self, unit: Unit, limits_revision: str) -> tuple[Unit, Admitted]:
        """The unit with all that its record must tell. Raises RefusedError or ApprovalNeeded."""
        unit.validate(self._policy)
        earlier = judged_before(self._index, self._setup, self._config, unit)
        if not self._applies or unit.golden:
            return unit, Admitted(len(earlier) + 1)
        self._require_names(unit)
        blocks = [
            *self._failure_run(unit.lot),
            *self._new_revision(unit.lot, limits_revision),
            *self._past_the_cap(unit, earlier),
        ]
        given = {block: self._approvals.find(block.kind, block.occasion) for block in blocks}
        if waiting := [block for block in blocks if given[block] is None]:
            raise ApprovalNeeded(waiting)
        warnings = tuple(self._already_passed(unit, earlier))
        events = (*filter(None, given.values()), *(Event("warning", str(w)) for w in warnings))
        return (
            msgspec.structs.replace(unit, events=(*unit.events, *events)),
            Admitted(len(earlier) + 1, self._policy.most_attempts, warnings),
        )

    def holds(self, lot: str) -> list[Block]:
        """What would stop any unit of this lot, and can be shown before one is scanned."""
        blocks = self._failure_run(lot) if self._applies else ()
        return [b for b in blocks if self._approvals.find(b.kind, b.occasion) is None]

    def _require_names(self, unit: Unit) -> None:
        policy = self._policy
        if not unit.lot and (policy.require_lot or policy.serials_restart_each_lot):
            raise RefusedError(Phrase("This station needs a lot. Start a lot first."))
        if not unit.operator and policy.require_operator:
            raise RefusedError(Phrase("This station needs an operator's name. Enter it first."))

    def _failure_run(self, lot: str) -> Iterator[Block]:
        """Retests of one chip count once, and a cleared hold starts the count again."""
        if not (most := self._policy.hold_after_failures):
            return
        run: list[Indexed] = []
        for attempt in self._judged_in(lot):
            if attempt.verdict == Verdict.PASS or (run and attempt.bin != run[0].bin):
                return
            if run and self._approvals.find("hold", attempt.attempt_id):
                return
            run.append(attempt)
            if len({each.serial for each in run}) == most:
                message = Phrase(
                    "{count} chips in a row failed in bin {bin}, so the lot is on hold.",
                    count=most,
                    bin=attempt.bin,
                )
                yield Block("hold", run[0].attempt_id, message)
                return

    def _new_revision(self, lot: str, revision: str) -> Iterator[Block]:
        last = next(self._judged_in(lot), None) if lot else None
        if last is not None and last.limits_revision != revision:
            message = Phrase(
                "The limits changed from revision {old} to {new} during lot {lot}.",
                old=last.limits_revision or "–",
                new=revision or "–",
                lot=lot,
            )
            yield Block("revision", f"{last.attempt_id} {revision}", message)

    def _past_the_cap(self, unit: Unit, earlier: list[Indexed]) -> Iterator[Block]:
        if 0 < self._policy.most_attempts <= len(earlier):
            message = Phrase(
                "{serial} has used all its attempts ({count} of {most}).",
                serial=unit.serial,
                count=len(earlier),
                most=self._policy.most_attempts,
            )
            yield Block("attempts", earlier[-1].attempt_id, message)

    @staticmethod
    def _already_passed(unit: Unit, earlier: list[Indexed]) -> Iterator[str]:
        if passes := [attempt for attempt in earlier if attempt.verdict == Verdict.PASS]:
            when = f"{passes[-1].started.astimezone():%Y-%m-%d %H:%M}"
            yield Phrase("{serial} already passed, on {when}.", serial=unit.serial, when=when)

    def _judged_in(self, lot: str) -> Iterator[Indexed]:
        setup = self._setup
        group = (setup.part, setup.stage, lot, setup.run_type_on(self._config))
        return (each for each in self._index.latest_in_lot(*group) if each.verdict.judged)
