"""How an attempt's verdict is put in plain text, and in JSON."""

from ccd_reports.record import Record
from ccd_reports.store import Sealed
from ccd_reports.verdict import describe_failure

_MOST_FAILURES = 10


def headline(record: Record) -> str:
    kind = "" if record.run_type == "production" else f"  ({record.run_type} run)"
    tray = f"  bin {record.bin.number}, {record.bin.name}" if record.verdict.judged else ""
    return f"{record.verdict}  {record.part_title or record.part}  {record.serial}{tray}{kind}"


def verdict_lines(sealed: Sealed, by_hand: bool = True) -> list[str]:
    record = sealed.record
    failures = [describe_failure(m) for m in record.failures] if record.verdict == "FAIL" else []
    if failures[_MOST_FAILURES:]:
        failures[_MOST_FAILURES:] = [f"... and {len(failures) - _MOST_FAILURES} more"]
    warnings = [f"Warning: {event.message}" for event in record.events if event.kind == "warning"]
    safe = "Power is off: safe to remove. " if record.bench_state == "safe" else ""
    advice = (
        ""
        if record.bench_state == "live" or not by_hand
        else f"{safe}{record.bin.instruction}".strip()
    )
    details = [*(failures or [record.reason]), *warnings, advice, f"Report: {sealed.html}"]
    return [headline(record), *(f"  {line}" for line in details if line)]


def summary(sealed: Sealed) -> dict[str, object]:
    """An attempt as `--json` prints it."""
    record = sealed.record
    return {
        "serial": record.serial,
        "site": record.site,
        "verdict": record.verdict,
        "bin": record.bin.number,
        "hard_bin": record.bin.hard_bin,
        "html": str(sealed.html),
        "csv": str(sealed.csv),
        "record": str(sealed.json),
        "reason": record.reason,
        "part": record.part,
        "stage": record.stage,
        "lot": record.lot,
        "started": record.started.isoformat(),
        "run_type": record.run_type,
        "bench_state": record.bench_state,
        "guaranteed_untested": record.guaranteed_untested,
    }
