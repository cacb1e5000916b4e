"""The record of one attempt: the truth from which every report is drawn."""

import hashlib
import math
from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct

from ccd_reports.errors import ReportError

FORMAT = 1
RECORD_FILE = "record.json"
TRACE_FILE = "trace.log"
LARGEST_RECORD_BYTES = 200_000_000
PASS_BIN = 1
NO_VERDICT_BIN = 0
LEAST_UNCERTAINTY_RATIO = 4

RunType = Literal["production", "engineering", "golden", "simulated"]
Result = Literal["PASS", "FAIL", "ERROR", "LOG"]
StepOutcome = Literal["passed", "failed", "error", "skipped", "stopped"]
Basis = Literal["datasheet", "house"]
# safe: measured as off. untouched: never powered, and not measured. live: may be powered.
BenchState = Literal["safe", "untouched", "live"]


class Verdict(StrEnum):
    PASS = "PASS"
    FAIL = "FAIL"
    ERROR = "ERROR"
    ABORTED = "ABORTED"
    INCOMPLETE = "INCOMPLETE"

    @property
    def exit_status(self) -> int:
        return {"PASS": 0, "FAIL": 1, "ERROR": 3, "ABORTED": 4, "INCOMPLETE": 5}[self]

    @property
    def judged(self) -> bool:
        """Whether this verdict is about the chip, and so counts in yield."""
        return self in (Verdict.PASS, Verdict.FAIL)


class Measurement(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One value with the limits that judged it, all in `unit`."""

    number: int
    name: str
    pin: str = ""
    corner: str = ""
    value: float
    unit: str
    low: float | None = None
    high: float | None = None
    result: Result
    basis: Basis
    bin: int
    repeat: int = 1
    # A failure that the plan declared it would retry. The next repeat replaces it.
    provisional: bool = False
    uncertainty: float | None = None
    typical: float | None = None
    # `low` and `high` are already narrowed by this guard band.
    guard: float | None = None
    description: str = ""
    symbol: str = ""
    conditions: str = ""
    step: str = ""
    # What a text row read, and the expression that judged it. Its `value` is NaN.
    text: str | None = None
    pattern: str = ""
    # The conditions of one point of a sweep.
    at: dict[str, float | str] = {}
    # The row's bin is a grade, so a chip that misses the row is still good.
    grade: bool = False
    # What is known of an infinite value that is above its limit, as of an edge too slow to time.
    at_least: float | None = None

    @property
    def key(self) -> tuple[str, str, str]:
        return self.name, self.pin, self.corner

    @property
    def point(self) -> str:
        return point_label(self.at)

    @property
    def rejects(self) -> bool:
        """Whether it makes the chip bad."""
        return self.result == "FAIL" and not self.grade

    @property
    def label(self) -> str:
        return check_label(*self.key)

    @property
    def uncertainty_ratio(self) -> float | None:
        """Half the window over the uncertainty. With one limit: its distance from typical, or 0."""
        limits = [limit for limit in (self.low, self.high) if limit is not None]
        if not self.uncertainty or not limits:
            return None
        if len(limits) == 2:
            return ((limits[1] - limits[0]) / 2 + (self.guard or 0)) / self.uncertainty
        printed = limits[0] + (self.guard or 0) * (1 if self.low is None else -1)
        return (abs(printed - (self.typical or 0)) or abs(self.value)) / self.uncertainty


def point_label(at: Mapping[str, float | str]) -> str:
    """A sweep's conditions in words, such as 'VCC = 2.7, code = 12'."""
    shown = ((n, v if isinstance(v, str) else f"{v:.10g}") for n, v in sorted(at.items()))
    return ", ".join(f"{name} = {value}" for name, value in shown)


def check_label(name: str, pin: str, corner: str, point: str = "") -> str:
    where = ", ".join(filter(None, (pin, corner, point)))
    return f"{name}[{where}]" if where else name


class Untested(Struct, frozen=True, kw_only=True):
    """A row that this attempt did not judge, or a guarantee that no row covers, and why."""

    name: str
    corner: str = ""
    why: Literal["off", "log", "not due", "not reached", "no row"]
    basis: Basis
    pins: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None
    unit: str = ""
    description: str = ""
    symbol: str = ""
    note: str = ""


class Step(Struct, frozen=True, kw_only=True):
    """One test of the plan. `bench_s` is time on the bench's clock."""

    name: str
    title: str = ""
    outcome: StepOutcome
    bench_s: float = 0.0
    instrument_s: dict[str, float] = {}


class Event(Struct, frozen=True):
    """Something that happened. The first three kinds rule out a PASS."""

    kind: Literal["fault", "stop", "gap", "warning", "note", "answer"]
    message: str
    # The instrument or person that it concerns.
    source: str = ""


class Instrument(Struct, frozen=True, kw_only=True):
    name: str
    model: str
    serial: str
    identity: str
    address: str
    simulated: bool
    calibration_due: str = ""


class Series(Struct, frozen=True):
    label: str
    x: tuple[float, ...]
    y: tuple[float, ...]


class Mark(Struct, frozen=True):
    """Where a series crossed a threshold. `x` is None if it never did."""

    series: str
    label: str
    x: float | None
    y: float


class Plot(Struct, frozen=True, kw_only=True):
    """A waveform or curve, with labelled horizontal lines for thresholds or limits."""

    title: str
    x_label: str
    x_unit: str
    y_label: str
    y_unit: str
    series: tuple[Series, ...]
    levels: dict[str, float] = {}
    marks: tuple[Mark, ...] = ()
    step: str = ""
    # The position, in the record's measurements, of the failure that was read from these traces.
    measurement: int | None = None


class Bin(Struct, frozen=True):
    number: int
    name: str
    hard_bin: int
    instruction: str
    # Whether it is a grade: a bin, other than bin 1, for good chips.
    passes: bool = False


class Header(Struct, frozen=True, kw_only=True):
    """What is known of an attempt before it starts."""

    attempt_id: str
    serial: str
    part: str
    part_title: str = ""
    stage: str
    lot: str = ""
    # The unit's place in its lot, from 1, which decides the sampled rows that are due.
    lot_position: int = 1
    # 1 plus the earlier PASS and FAIL attempts that the station knew of.
    attempt: int = 1
    # Orders all the attempts at this serial in its results folder, whatever the clock said.
    sequence: int = 0
    station: str
    operator: str = ""
    run_type: RunType
    site: int = 1
    started: datetime
    tags: dict[str, str] = {}
    limits_file: str
    limits_revision: str = ""
    limits_sha256: str
    plan_sha256: str
    fixture_id: str = ""
    software: str = ""


class Record(Header, frozen=True, kw_only=True):
    format: int = FORMAT
    verdict: Verdict
    reason: str
    bin: Bin
    bench_state: BenchState
    duration_s: float
    bench_s: float
    measurements: tuple[Measurement, ...] = ()
    untested: tuple[Untested, ...] = ()
    steps: tuple[Step, ...] = ()
    events: tuple[Event, ...] = ()
    instruments: tuple[Instrument, ...] = ()
    plots: tuple[Plot, ...] = ()
    # SHA-256 of each other file in the attempt's folder.
    files: dict[str, str] = {}

    @property
    def failures(self) -> list[Measurement]:
        return [m for m in self.measurements if m.rejects]

    @property
    def missed_grades(self) -> list[Measurement]:
        return [m for m in self.measurements if m.result == "FAIL" and m.grade]

    @property
    def guaranteed_untested(self) -> int:
        return sum(row.basis == "datasheet" for row in self.untested)


def storable(measurement: Measurement) -> Measurement:
    """JSON has no NaN or infinity, so they are stored as the text 'nan', 'inf' and '-inf'."""
    if math.isfinite(measurement.value):
        return measurement
    return msgspec.structs.replace(measurement, value=repr(measurement.value))


_DIGEST_KEY = b',"sha256":"'


def encode_record(record: Record) -> bytes:
    """The record as JSON. Its last key, `sha256`, is the digest of the bytes before it."""
    stored = msgspec.structs.replace(record, measurements=tuple(map(storable, record.measurements)))
    body = msgspec.json.encode(stored)[:-1]
    return body + _DIGEST_KEY + hashlib.sha256(body).hexdigest().encode() + b'"}\n'


def digest_matches(data: bytes) -> bool:
    """Whether an encoded record is still as `encode_record` wrote it."""
    body, _, rest = data.rpartition(_DIGEST_KEY)
    return rest.rstrip() == hashlib.sha256(body).hexdigest().encode() + b'"}'


class _Versioned(Struct):
    format: Any = None


def decode_record(data: bytes, origin: object) -> Record:
    try:
        version = msgspec.json.decode(data, type=_Versioned).format
        if isinstance(version, int) and version > FORMAT:
            raise ReportError(
                f"{origin}: record format {version} is newer than this program reads; "
                "upgrade ccd-station"
            )
        return msgspec.json.decode(data, type=Record, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise ReportError(f"{origin}: damaged record ({cause}); restore it from a backup") from None


def record_bytes(file: Path) -> bytes:
    try:
        if file.stat().st_size > LARGEST_RECORD_BYTES:
            raise ReportError(
                f"{file}: larger than any record, {LARGEST_RECORD_BYTES:,} bytes; restore it from "
                "a backup"
            )
        return file.read_bytes()
    except OSError as error:
        raise ReportError(
            f"{file}: cannot be read ({error.strerror}); check the path, or restore the file"
        ) from None


def read_record(path: str | Path) -> Record:
    """Read a `record.json`, given the file or its attempt's folder."""
    file = Path(path, RECORD_FILE) if Path(path).is_dir() else Path(path)
    return decode_record(record_bytes(file), file)
