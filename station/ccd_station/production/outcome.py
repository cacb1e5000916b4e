"""How a start ended, in the words that an operator needs."""

import math
from dataclasses import dataclass

from ccd_instruments import InstrumentError
from ccd_reports.record import NO_VERDICT_BIN, Bin, Measurement, Verdict
from ccd_reports.store import Sealed
from ccd_reports.units import GO_NO_GO, engineering, engineering_against
from ccd_reports.verdict import MAY_BE_LIVE
from ccd_station.config.station import role_of
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Admitted
from ccd_station.language.phrase import Phrase
from ccd_station.session.drift import GOLDEN_INSTRUCTION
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
class Outcome:
    """A sealed attempt, or why there is none. Only a sealed record gives PASS or FAIL."""

    serial: str
    verdict: str
    reason: str
    sealed: Sealed | None = None
    # The instrument, or other part of the station, that is at fault.
    source: str = ""
    admitted: Admitted | None = None

    @classmethod
    def of(cls, sealed: Sealed, admitted: Admitted | None) -> "Outcome":
        record = sealed.record
        source = next((event.source for event in record.events if event.kind == "fault"), "")
        return cls(record.serial, record.verdict.value, record.reason, sealed, source, admitted)

    @classmethod
    def of_error(cls, serial: str, error: Exception) -> "Outcome":
        if isinstance(error, RefusedError):
            return cls(serial, REFUSED, error.args[0])
        source = error.instrument if isinstance(error, InstrumentError) else ""
        return cls(serial, Verdict.ERROR.value, str(error), source=source)

    @property
    def word(self) -> str:
        return WORDS[self.verdict]

    @property
    def may_be_live(self) -> bool:
        if self.sealed is None:
            return MAY_BE_LIVE in self.reason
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
        if self.may_be_live:  # That warning has a place of its own.
            return [self.reason.replace(MAY_BE_LIVE, "").strip()]
        if self.sealed is None or not self._judged:
            return [self.reason]
        record = self.sealed.record
        if record.failures:
            return [_failure(failure) for failure in record.failures]
        count = record.guaranteed_untested
        return [Phrase("Guaranteed datasheet limits not tested: {count}", count=count)]

    @property
    def advice(self) -> str:
        if self.may_be_live:
            return Phrase("Call the engineer.")
        if self._golden and self.verdict == Verdict.FAIL:
            return Phrase(
                "Production has stopped. Reseat the golden chip and test it again, or call the "
                "engineer."
            )
        if self.sealed is not None and self._judged:
            return self.sealed.record.bin.instruction
        if self.verdict == REFUSED:
            return ""
        return Phrase("The chip was not judged. Test it again.")

    @property
    def culprit(self) -> str:
        if self.verdict != Verdict.ERROR:
            return ""
        if kind := _INSTRUMENTS.get(role_of(self.source) or ""):
            return Phrase("Check the {kind} ({name}) and its cable.", kind=kind, name=self.source)
        return _OTHER_CULPRITS.get(
            self.source, Phrase("The fault is the station's, not the chip's.")
        )

    @property
    def warnings(self) -> list[str]:
        admitted = {str(text): text for text in self.admitted.warnings} if self.admitted else {}
        events = self.sealed.record.events if self.sealed else ()
        return [admitted.get(e.message, e.message) for e in events if e.kind == "warning"]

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
        return self.sealed is not None and self.sealed.record.bin.instruction == GOLDEN_INSTRUCTION


def attempt_phrase(admitted: Admitted | None) -> str:
    """Empty for a first attempt."""
    if admitted is None or admitted.attempt == 1:
        return ""
    if admitted.most_attempts:
        return Phrase("Attempt {n} of {most}", n=admitted.attempt, most=admitted.most_attempts)
    return Phrase("Attempt {n}", n=admitted.attempt)


def time_left_phrase(seconds: float | None) -> str:
    if seconds is None:
        return ""
    minutes, rest = divmod(max(math.ceil(seconds), 1), 60)
    return Phrase("About {time} left", time=f"{minutes}:{rest:02}")


def _failure(m: Measurement) -> str:
    what = Phrase(m.description or m.name)
    if where := ", ".join(filter(None, (m.pin, m.corner))):
        what = Phrase("{what} ({where})", what=what, where=where)
    if m.unit == GO_NO_GO:
        return Phrase("{what}: failed", what=what)
    if math.isnan(m.value):
        return Phrase("{what}: no reading", what=what)
    if math.isinf(m.value):
        return Phrase("{what}: beyond the measuring range", what=what)
    value = engineering_against(m.value, m.unit, m.low, m.high)
    if m.low is not None and (m.value < m.low or m.high is None):
        limit = engineering(m.low, m.unit, 6)
        return Phrase(
            "{what}: {value}, below the limit of {limit}", what=what, value=value, limit=limit
        )
    limit = engineering(m.high or 0.0, m.unit, 6)
    return Phrase(
        "{what}: {value}, above the limit of {limit}", what=what, value=value, limit=limit
    )
