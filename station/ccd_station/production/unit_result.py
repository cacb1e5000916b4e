"""How a start ended, in the words that an operator needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ccd_instruments import InstrumentError
from ccd_reports.record import NO_VERDICT_BIN, Bin, Event, Measurement, Verdict
from ccd_reports.store import Sealed
from ccd_reports.units import GO_NO_GO, engineering
from ccd_reports.verdict import shown_value
from ccd_station import errors
from ccd_station.config.station import role_of
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase, message_of
from ccd_station.production.admission import Admitted
from ccd_station.site.errors import MayBeLiveError
from ccd_station.wording import summary

REFUSED = "REFUSED"
WORDS = {
    "PASS": Phrase("PASS"),
    "FAIL": Phrase("FAIL"),
    "ERROR": Phrase("STATION ERROR"),
    "ABORTED": Phrase("STOPPED"),
    "INCOMPLETE": Phrase("INCOMPLETE"),
    REFUSED: Phrase("NOT STARTED"),
}
NOT_PRODUCTION = {
    "simulated": Phrase("Simulated bench: no real chip is measured."),
    "engineering": Phrase("Engineering run: these results do not count."),
    "golden": Phrase("Golden unit: these results do not count."),
}
LIVE_WARNING = Phrase(
    "THE FIXTURE MAY BE LIVE. Do not touch the chip: switch the supplies off by hand."
)
_INSTRUMENTS = {
    "dmm": Phrase("multimeter"),
    "smu": Phrase("source meter"),
    "supply": Phrase("power supply"),
    "switch": Phrase("switch matrix"),
    "scope": Phrase("oscilloscope"),
    "generator": Phrase("signal generator"),
}
_OTHER_CULPRITS = {
    "adapter": Phrase("Check the fixture's USB cable."),
    "fixture": Phrase("Check the fixture, its lid and its cables."),
    "disk": Phrase("The results cannot be saved. Call the engineer."),
    "plan": Phrase("The test plan has a fault. Call the engineer."),
}


@dataclass(frozen=True)
class UnitResult:
    """A sealed attempt, or why there is none. Only a sealed record gives PASS or FAIL."""

    serial: str
    verdict: str
    reason: str
    sealed: Sealed | None = None
    admitted: Admitted | None = None
    error: Exception | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, sealed: Sealed, admitted: Admitted, phrases: Iterable[str] = ()) -> "UnitResult":
        """`phrases` are the translatable forms of texts that the record keeps in English."""
        record, phrase = sealed.record, {str(each): each for each in phrases}
        warnings = [e.message for e in record.events if e.kind == "warning"]
        return cls(
            record.serial,
            record.verdict.value,
            phrase.get(record.reason, record.reason),
            sealed,
            admitted,
            warnings=tuple(phrase.get(text, text) for text in warnings),
        )

    @classmethod
    def of_error(cls, serial: str, error: Exception) -> "UnitResult":
        verdict = REFUSED if isinstance(error, RefusedError) else Verdict.ERROR.value
        return cls(serial, verdict, message_of(error), error=error)

    @property
    def exit_status(self) -> int:
        return errors.REFUSED if self.verdict == REFUSED else Verdict[self.verdict].exit_status

    @property
    def word(self) -> str:
        return WORDS[self.verdict]

    @property
    def may_be_live(self) -> bool:
        if self.sealed is None:
            return isinstance(self.error, MayBeLiveError)
        return self.sealed.record.bench_state == "live"

    @property
    def safe_to_remove(self) -> bool:
        return self.sealed is not None and self.sealed.record.bench_state == "safe"

    @property
    def bin(self) -> Bin | None:
        """None for a chip that belongs in no tray: one not judged, or the golden unit."""
        return self.sealed.record.bin if self.sealed and self._judged and not self._golden else None

    @property
    def details(self) -> list[str]:
        if isinstance(self.error, MayBeLiveError):  # The alarm itself has a place of its own.
            return [self.error.cause]
        if self.may_be_live:
            return [fault.message for fault in self._faults[-1:]]
        if self.sealed is None or not self._judged:
            return [self.reason]
        return [_failure(failure) for failure in self.sealed.record.failures]

    @property
    def may_retest(self) -> bool:
        """Whether to offer another start of this chip."""
        if self.verdict != Verdict.FAIL or self.admitted is None:
            return self.verdict != Verdict.PASS
        return not 0 < self.admitted.policy.most_attempts <= self.admitted.attempt

    @property
    def wants_retest(self) -> bool:
        """Whether the operator is told to test this chip again, before it goes in a tray."""
        if self.admitted is None or not self._judged:
            return self.verdict != REFUSED and bool(self.serial)
        return self._in_retest_bin and self.admitted.attempt == 1 and self.may_retest

    @property
    def advice(self) -> str:
        if self.may_be_live:
            return Phrase("Call the engineer.")
        if self._golden and self.verdict == Verdict.FAIL:
            return Phrase(
                "Production has stopped. Reseat the golden chip and test it again, or call the "
                "engineer."
            )
        had_its_retest = self._in_retest_bin and not self.wants_retest
        if self.bin and (had_its_retest or not self.bin.instruction):
            return Phrase("Put the chip in tray {number}.", number=self.bin.hard_bin)
        if self.sealed is not None and self._judged:
            return self.sealed.record.bin.instruction
        if self.verdict == REFUSED:
            return ""
        return Phrase("The chip was not judged. Test it again.")

    @property
    def culprit(self) -> str:
        if self.verdict != Verdict.ERROR:
            return ""
        source = self.error.instrument if isinstance(self.error, InstrumentError) else ""
        source = next((fault.source for fault in self._faults), source)
        if kind := _INSTRUMENTS.get(role_of(source) or ""):
            return Phrase("Check the {kind} ({name}) and its cable.", kind=kind, name=source)
        return _OTHER_CULPRITS.get(source, Phrase("The fault is the station's, not the chip's."))

    def as_json(self) -> dict[str, object]:
        if self.sealed is not None:
            return summary(self.sealed)
        bins = dict.fromkeys(("bin", "hard_bin"), NO_VERDICT_BIN)
        head = {"serial": self.serial, "verdict": self.verdict, **bins}
        return {**head, "html": None, "csv": None, "record": None, "reason": self.reason}

    @property
    def _judged(self) -> bool:
        return self.sealed is not None and self.sealed.record.verdict.judged

    @property
    def _golden(self) -> bool:
        return self.admitted is not None and bool(self.admitted.unit.golden)

    @property
    def _in_retest_bin(self) -> bool:
        if self.bin is None or self.admitted is None or self.verdict != Verdict.FAIL:
            return False
        return self.bin.number in self.admitted.policy.retest_bins

    @property
    def _faults(self) -> list[Event]:
        return [e for e in self.sealed.record.events if e.kind == "fault"] if self.sealed else []


def attempt_phrase(admitted: Admitted | None) -> str:
    """Empty for a first attempt."""
    if admitted is None or admitted.attempt == 1:
        return ""
    if admitted.attempt <= (most := admitted.policy.most_attempts):
        return Phrase("Attempt {n} of {most}", n=admitted.attempt, most=most)
    return Phrase("Attempt {n}", n=admitted.attempt)


def time_left_phrase(seconds: float | None) -> str:
    if seconds is None:
        return ""
    minutes, rest = divmod(max(math.ceil(seconds), 1), 60)
    return Phrase("About {time} left", time=f"{minutes}:{rest:02}")


def _failure(m: Measurement) -> str:
    what = Phrase(m.description or m.name)
    if m.pin and m.corner:
        what = Phrase("{what} ({pin}, {corner})", what=what, pin=m.pin, corner=Phrase(m.corner))
    elif m.pin or m.corner:
        what = Phrase("{what} ({where})", what=what, where=m.pin or Phrase(m.corner))
    if m.unit == GO_NO_GO:
        return Phrase("{what}: failed", what=what)
    if math.isnan(m.value):
        return Phrase("{what}: no reading", what=what)
    if math.isinf(m.value) and m.at_least is None:
        return Phrase("{what}: beyond the measuring range", what=what)
    value = shown_value(m)
    if m.low is not None and (m.value < m.low or m.high is None):
        limit = engineering(m.low, m.unit, 6)
        return Phrase(
            "{what}: {value}, below the limit of {limit}", what=what, value=value, limit=limit
        )
    limit = engineering(m.high or 0.0, m.unit, 6)
    return Phrase(
        "{what}: {value}, above the limit of {limit}", what=what, value=value, limit=limit
    )
