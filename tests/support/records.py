"""Records made through the real verdict rule and store, without a bench."""

import tempfile
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

from ccd_reports.journal import JOURNAL_FILE, Ending, Journal, Preamble
from ccd_reports.names import new_attempt_id
from ccd_reports.record import Header, Measurement, Untested
from ccd_reports.store import STAGING, Store
from ccd_reports.verdict import conclude, within

_SECONDS = count()


def make_record(serial, values, limits=None, **header):
    """`values` are volts by check name, judged against `limits` or else 0 to 1 V."""
    defaults = {
        "attempt_id": new_attempt_id(serial),
        "part": "tda9962",
        "stage": "final",
        "station": "bench-1",
        "run_type": "production",
        "started": datetime(2026, 1, 5, tzinfo=UTC) + timedelta(seconds=next(_SECONDS)),
        "limits_file": "tda9962.csv",
        "limits_sha256": "a" * 64,
        "plan_sha256": "b" * 64,
    }
    due = tuple(Untested(name=name, why="not reached", basis="house") for name in values)
    journal = Journal(
        Preamble(header=Header(serial=serial, **defaults | header), due=due, excused=(), bins=())
    )
    for number, (name, value) in enumerate(values.items(), start=1):
        low, high = (limits or {}).get(name, (0.0, 1.0))
        result = "PASS" if within(value, low, high) else "FAIL"
        journal.add(
            Measurement(
                number=number,
                name=name,
                value=value,
                unit="V",
                low=low,
                high=high,
                result=result,
                basis="house",
                bin=4,
            )
        )
    journal.add(Ending(bench_state="safe", duration_s=1.5, bench_s=1.0))
    return conclude(journal)


def seal(results, record):
    store = Store(results)
    store.require_writable()
    staging = Path(tempfile.mkdtemp(dir=results / STAGING))
    (staging / JOURNAL_FILE).touch()
    return store.seal(staging, record)


def seal_units(results, units, **options):
    return [
        seal(results, make_record(serial, values, **options)) for serial, values in units.items()
    ]
