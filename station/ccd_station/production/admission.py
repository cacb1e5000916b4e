"""The one place where a unit is admitted: by policy, by the golden check and by the MES."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ccd_reports.index import Indexed
from ccd_reports.record import Event, Verdict
from ccd_reports.store import Store
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.history import judged_before
from ccd_station.guard.names import require_good_names
from ccd_station.language.phrase import Phrase
from ccd_station.limits.revisions import Release
from ccd_station.line import golden
from ccd_station.line.services import Line
from ccd_station.production.approvals import ApprovalNeeded, Approvals, Block
from ccd_station.production.holds import Holds
from ccd_station.production.numbering import is_numbered

UNSEEN = Phrase(
    "The database did not answer, so other stations' attempts at this chip were not counted."
)


class Admitted(NamedTuple):
    """A unit that may be tested, with all that its record must tell."""

    unit: Unit
    attempt: int = 1
    # The rules that apply to it. A golden chip and an engineer's unit have none.
    policy: Policy = Policy()
    warnings: tuple[str, ...] = ()


class Admission:
    def __init__(
        self, setup: Setup, config: StationConfig, approvals: Approvals, line: Line
    ) -> None:
        self._setup, self._config, self._policy = setup, config, config.policy
        self._index, self._approvals, self._line = Store(setup.results).index, approvals, line
        self.holds = Holds(setup, config, approvals)

    def admit(self, unit: Unit, limits: Release, warnings: Sequence[str] = ()) -> Admitted:
        """Raises RefusedError, or ApprovalNeeded. `warnings` are added to those found here."""
        setup, config, policy = self._setup, self._config, self._policy
        gives_numbers = policy.number_units or setup.by_handler
        numbered = gives_numbers and is_numbered(unit.serial, config.name)
        require_good_names(unit, policy, any_pattern=numbered)
        unit = self._recognise_golden(unit)
        if unit.golden or setup.run_type != "production":  # The rules below are for production.
            return Admitted(unit, len(judged_before(self._index, setup, config, unit)) + 1)
        self._require_names(unit)
        unit, cautions = self._with_history(unit, numbered)
        cautions += self._line.admit_table(limits)
        earlier = judged_before(self._index, setup, config, unit)
        blocks = [
            *self.holds.standing(unit.lot),
            *self._new_revision(unit.lot, limits.revision),
            *self._past_the_cap(unit, earlier),
        ]
        given = {block: self._approvals.find(block.kind, block.occasion) for block in blocks}
        if waiting := [block for block in blocks if given[block] is None]:
            raise ApprovalNeeded(waiting)
        warnings = (*warnings, *cautions, *self._already_passed(unit, earlier))
        events = (
            *given.values(),
            *(Event("warning", warning) for warning in warnings),
            golden.require_check(setup, config, unit.lot),
            *self._line.ask_mes(unit, len(earlier) + 1),
        )
        unit = replace(unit, events=(*unit.events, *filter(None, events)))
        return Admitted(unit, len(earlier) + 1, policy, warnings)

    def _recognise_golden(self, unit: Unit) -> Unit:
        known = self._config.golden.get(self._setup.part)
        if known is None or self._setup.run_type != "production" or unit.golden == "learn":
            return unit
        spell = str.casefold if self._policy.serials_ignore_case else str
        if spell(unit.serial) != spell(known.serial):
            return unit
        stored = golden.read_reference(self._setup, self._config).measurements
        passed = tuple(each for each in stored if each.result == "PASS")
        return replace(unit, serial=known.serial, golden="check", golden_values=passed)

    def _with_history(self, unit: Unit, numbered: bool) -> tuple[Unit, list[str]]:
        """Add the chip's attempts at other stations and under other spellings, or warn of them."""
        spellings, warnings = self._index.spellings(unit.serial), list[str]()
        attempts: list[Indexed] = []
        if self._policy.serials_ignore_case and not numbered:
            # Stations that have not seen the chip must agree on a spelling too.
            unit = replace(unit, serial=next(iter(spellings), unit.serial.upper()))
            attempts += [each for other in spellings for each in self._index.attempts(other)]
        elif others := [other for other in spellings if other != unit.serial]:
            twin = Phrase(
                "{serial} differs only in letter case from {other}, which was tested before.",
                serial=unit.serial,
                other=others[0],
            )
            warnings.append(twin)
        if (elsewhere := self._line.attempts_elsewhere(unit.serial)) is None:
            warnings.append(UNSEEN)
        return replace(unit, elsewhere=(*attempts, *(elsewhere or ()))), warnings

    def _require_names(self, unit: Unit) -> None:
        policy = self._policy
        if not unit.lot and (policy.require_lot or policy.serials_restart_each_lot):
            raise RefusedError(Phrase("This station needs a lot. Start a lot first."))
        if not unit.operator and policy.require_operator:
            raise RefusedError(Phrase("This station needs an operator's name. Enter it first."))

    def _new_revision(self, lot: str, revision: str) -> Iterator[Block]:
        last = next(self.holds.judged_in(lot), None) if lot else None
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
