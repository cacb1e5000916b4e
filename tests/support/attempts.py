"""Made-up attempts, for tests of loading and analysis."""

import hashlib
import math
from datetime import UTC, datetime, timedelta

import msgspec

from ccd_reports.csv_report import render_csv
from ccd_reports.names import file_name, new_attempt_id
from ccd_reports.record import Bin, Measurement, Record, Verdict, encode_record
from ccd_reports.store import Sealed, Store
from ccd_reports.verdict import within

START = datetime(2025, 3, 1, 8, tzinfo=UTC)


def reading(name="gain", value=1.0, low=0.5, high=1.5, unit="V", number=100, **more):
    result = "PASS" if within(value, low, high) else "FAIL"
    fields = {"result": result, "basis": "house", "bin": 4, **more}
    return Measurement(
        number=number, name=name, value=value, unit=unit, low=low, high=high, **fields
    )


def text(name, said, result="PASS"):
    fields = {"text": said, "pattern": "[0-9A-F]+", "result": result}
    return reading(name, math.nan, None, None, "text", 300, **fields)


def sweep(name, points, **row):
    """A reading for each (conditions, value), numbered as a station numbers them."""
    numbered = enumerate(points, start=1)
    return [reading(name, value, at=at, repeat=n, **row) for n, (at, value) in numbered]


def attempt(serial, *readings, hours=0.0, verdict=None, **header):
    """A number stands for a reading of `gain`, which passes from 0.5 to 1.5 V."""
    readings = [r if isinstance(r, Measurement) else reading(value=r) for r in readings]
    failed = [r for r in readings if r.rejects]
    grades = [r.bin for r in readings if r.result == "FAIL" and r.grade]
    verdict = Verdict(verdict or ("FAIL" if failed else "PASS"))
    number = {"FAIL": failed[0].bin if failed else 4, "PASS": max([1, *grades])}.get(verdict, 0)
    fields = {
        "attempt_id": new_attempt_id(serial),
        "part": "amp",
        "stage": "final",
        "lot": "L1",
        "station": "bench-1",
        "run_type": "production",
        "limits_revision": "A",
        "limits_sha256": "ab" * 32,
        "plan_sha256": "cd" * 32,
        **header,
    }
    return Record(
        serial=serial,
        started=START + timedelta(hours=hours),
        limits_file="amp.csv",
        verdict=verdict,
        reason="",
        bin=Bin(number, f"Name of {number}", number if number < 2 else number + 10, ""),
        bench_state="safe",
        duration_s=2.5,
        bench_s=2.0,
        measurements=tuple(readings),
        **fields,
    )


def save(results, *records):
    """Lay records out as a station does, with empty HTML and no traces. Returns the CSVs."""
    reports = []
    for record in records:
        name = f"{file_name(record.serial)}_{record.verdict}_{record.attempt_id}"
        sealed = Sealed(record, Store(results).lot_folder(record.part, record.lot) / name)
        sealed.folder.mkdir(parents=True)
        sealed.csv.write_bytes(data := render_csv(record))
        sealed.html.write_bytes(b"")
        written = {sealed.csv: data, sealed.html: b""}
        files = {file.name: hashlib.sha256(held).hexdigest() for file, held in written.items()}
        sealed.json.write_bytes(encode_record(msgspec.structs.replace(record, files=files)))
        reports.append(sealed.csv)
    return reports


def concatenate(path, *records):
    path.write_bytes(b"".join(map(render_csv, records)))
    return path
