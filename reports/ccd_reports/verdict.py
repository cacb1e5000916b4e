"""The one rule that turns a journal into a verdict and a record."""

from collections import defaultdict

import msgspec

from ccd_reports.journal import Ending, Journal
from ccd_reports.record import NO_VERDICT_BIN, PASS_BIN, Bin, Measurement, Record, Untested, Verdict
from ccd_reports.units import TEXT, engineering_against, window

SCPI_OVERLOAD = 9.9e37
MAY_BE_LIVE = "THE FIXTURE MAY BE LIVE. Do not touch the chip: switch the supplies off by hand."

_NO_VERDICT = Bin(NO_VERDICT_BIN, "Not judged", NO_VERDICT_BIN, "Test this chip again.")
_NO_ENDING = Ending(bench_state="live", duration_s=0.0, bench_s=0.0)


def within(value: float, low: float | None, high: float | None) -> bool:
    """Limits are inclusive. NaN, infinity and SCPI's overload value never pass."""
    is_reading = -SCPI_OVERLOAD < value < SCPI_OVERLOAD
    return is_reading and (low is None or value >= low) and (high is None or value <= high)


def shown_value(m: Measurement) -> str:
    if m.unit == TEXT:
        return f"“{m.text}”"
    if m.at_least is not None:
        return f"> {engineering_against(m.at_least, m.unit, m.low, m.high)}"
    return engineering_against(m.value, m.unit, m.low, m.high)


def shown_limits(m: Measurement) -> str:
    return f"text like {m.pattern}" if m.pattern else window(m.low, m.high, m.unit)


def describe_failure(failure: Measurement) -> str:
    where = ", ".join(filter(None, (failure.pin, failure.corner, failure.point)))
    what = (failure.description or failure.name) + (f" ({where})" if where else "")
    return f"{what}: {shown_value(failure)}, should be {shown_limits(failure)}"


def standing(measurements: list[Measurement]) -> list[Measurement]:
    """Demote to LOG each failure that the plan declared it would retry, and then did.

    A later test that happens to measure the same thing is no retry, nor is a sweep's next point.
    """
    if not any(m.provisional for m in measurements):
        return measurements
    judged = (m for m in measurements if m.result in ("PASS", "FAIL"))
    last_repeat = {(m.key, m.point, m.step): m.repeat for m in judged}
    return [
        msgspec.structs.replace(m, result="LOG")
        if m.provisional and m.result == "FAIL" and m.repeat < last_repeat[m.key, m.point, m.step]
        else m
        for m in measurements
    ]


def conclude(journal: Journal) -> Record:
    preamble, ending = journal.preamble, journal.ending or _NO_ENDING
    measurements = standing(journal.measurements)
    missed = _missed(preamble.due, measurements)
    verdict, reason, bin_number = _decide(journal, ending, measurements, missed)
    bins = {entry.number: entry for entry in (_NO_VERDICT, *preamble.bins)}
    header = msgspec.structs.asdict(preamble.header)
    if any(instrument.simulated for instrument in journal.instruments):
        header["run_type"] = "simulated"
    return Record(
        **header,
        verdict=verdict,
        reason=reason,
        bin=bins.get(bin_number) or Bin(bin_number, f"Bin {bin_number}", bin_number, ""),
        bench_state=ending.bench_state,
        duration_s=ending.duration_s,
        bench_s=ending.bench_s,
        measurements=tuple(measurements),
        untested=(*missed, *preamble.excused),
        steps=tuple(journal.steps),
        events=tuple(journal.events),
        instruments=tuple(journal.instruments),
        plots=tuple(journal.plots),
    )


def _missed(due: tuple[Untested, ...], measurements: list[Measurement]) -> list[Untested]:
    judged: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for m in measurements:
        if m.result in ("PASS", "FAIL"):
            judged[m.name, m.corner].append(m.pin)
    missed = []
    for row in due:
        found = judged.get((row.name, row.corner), ())
        pins = tuple(pin for pin in row.pins if pin not in found) if row.pins else ()
        if pins or not found:
            missed.append(msgspec.structs.replace(row, pins=pins))
    return missed


def _decide(
    journal: Journal, ending: Ending, measurements: list[Measurement], missed: list[Untested]
) -> tuple[Verdict, str, int]:
    first = {event.kind: event.message for event in reversed(journal.events)}
    if ending.bench_state == "live":
        # The last fault is the one that the power-down could not get past.
        faults = [event.message for event in journal.events if event.kind == "fault"]
        return Verdict.ERROR, " ".join((MAY_BE_LIVE, *faults[-1:])), NO_VERDICT_BIN
    # A failure is recorded only on a bench confirmed sound, so no later trouble undoes it.
    if failures := [m for m in measurements if m.rejects]:
        more = f" (and {len(failures) - 1} more)" if len(failures) > 1 else ""
        return Verdict.FAIL, describe_failure(failures[0]) + more, failures[0].bin
    if "fault" in first:
        return Verdict.ERROR, first["fault"], NO_VERDICT_BIN
    if "stop" in first:
        return Verdict.ABORTED, first["stop"], NO_VERDICT_BIN
    if any(m.result == "ERROR" for m in measurements):
        return Verdict.ERROR, "A reading was in doubt.", NO_VERDICT_BIN
    if missed or "gap" in first or not journal.preamble.due:
        names = list(dict.fromkeys(row.name for row in missed))
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
        reasons = (first.get("gap"), listed and f"Not measured on every pin: {listed}.")
        reason = " ".join(filter(None, reasons)) or "No judged row was due."
        return Verdict.INCOMPLETE, reason, NO_VERDICT_BIN
    if ending.bench_state != "safe":
        return Verdict.ERROR, "The bench was not measured as switched off.", NO_VERDICT_BIN
    passed = sum(m.result == "PASS" for m in measurements)
    untested = sum(row.basis == "datasheet" for row in journal.preamble.excused)
    rows = "row" if untested == 1 else "rows"
    not_tested = f"{untested} guaranteed datasheet {rows} not tested."
    if missed_grades := [m for m in measurements if m.result == "FAIL"]:
        lowest = max(missed_grades, key=lambda m: m.bin)
        reason = f"A good chip of a lower grade. {describe_failure(lowest)}; {not_tested}"
        return Verdict.PASS, reason, lowest.bin
    return Verdict.PASS, f"All {passed} checks passed; {not_tested}", PASS_BIN
