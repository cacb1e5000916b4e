"""What may come of a fault, and the rules that each attempt is held to."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from campaigns.faults.workshop import Rehearsal, Workshop
from ccd_instruments import InstrumentError
from ccd_reports.record import Measurement, Record, Verdict

Kind = Literal[
    "false passes",
    "rating breaches",
    "live outputs",
    "lost attempts",
    "false failures",
    "altered readings",
    "wrong causes",
    "failed recoveries",
    "faults that never struck",
]


class Finding(NamedTuple):
    kind: Kind
    detail: str


class Result(NamedTuple):
    label: str
    bad_chip: bool
    # The record's verdict, or "refused".
    outcome: str
    findings: list[Finding]
    # After a kill, the bench time until every output was off.
    off_after_s: float | None = None


def against_rehearsal(record: Record, rehearsal: Rehearsal) -> Iterator[Finding]:
    """A fault of the bench may take a verdict away. It may never change a verdict or a reading."""
    if record.verdict == Verdict.PASS and rehearsal.defect:
        yield Finding("false passes", f"a chip with {rehearsal.defect} passed")
    if record.verdict == Verdict.PASS and record.bench_state != "safe":
        yield Finding("false passes", f"the bench was {record.bench_state}")
    if record.failures and not rehearsal.defect:
        yield Finding("false failures", record.reason)
    true = {(m.key, m.repeat): m for m in rehearsal.record.measurements}
    for found in record.measurements:
        expected = true.get((found.key, found.repeat))
        if found.result != "ERROR" and not (expected and _agrees(found, expected)):
            was = expected.value if expected else "absent"
            yield Finding("altered readings", f"{found.label} is {found.value}, and was {was}")


def recovery_findings(shop: Workshop) -> Iterator[Finding]:
    try:
        shop.guard.recover()
    except InstrumentError as error:
        yield Finding("failed recoveries", str(error))
    yield from (Finding("live outputs", f"{o} is on once mended") for o in shop.live_outputs())


def _agrees(found: Measurement, expected: Measurement) -> bool:
    """Noise differs from one insertion to the next, so allow for it."""
    if expected.result == "FAIL" or not math.isfinite(expected.value):
        return found.result == expected.result
    scale = max(abs(limit) for limit in (expected.low, expected.high, 0.0) if limit is not None)
    allowed = max(4 * (expected.uncertainty or 0.0), 0.02 * max(scale, abs(expected.value)))
    difference = found.value - expected.value
    if expected.high is not None and expected.low == -expected.high:
        # Such a row is often the largest of many readings, and noise may choose either sign.
        difference = abs(found.value) - abs(expected.value)
    return found.result == expected.result and abs(difference) <= allowed
