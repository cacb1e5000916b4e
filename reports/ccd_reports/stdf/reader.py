"""Reads an STDF V4 file, a tester's or our own, into a batch."""

import gzip
import json
import math
import zlib
from array import array
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ccd_reports.names import digest
from ccd_reports.sources.batch import (
    MEASURED,
    Batch,
    blank,
    categorical,
    from_rows,
    is_known,
    joined,
    merged,
)
from ccd_reports.sources.notes import Notes
from ccd_reports.stdf import codec
from ccd_reports.stdf.codec import OptionFlag, ParameterFlag, PartFlag, StdfError, TestFlag
from ccd_reports.units import GO_NO_GO, UnitError, parse_unit

Fields = dict[str, Any]
# A test's number and text, since some programs give many tests one number.
_Test = tuple[int, str]
# A test, its result, its repeat, then value, low and high.
_Row = tuple[int, int, int, float, float, float]

_GZIP = b"\x1f\x8b"
_SUFFIXES = {".stdf", ".std", ".gz"}
_RESULTS = ("PASS", "FAIL", "ERROR", "LOG", "")
_PASS, _FAIL, _ERROR, _LOG, _NONE = range(5)
_IN_DOUBT = TestFlag.ALARM | TestFlag.UNRELIABLE | TestFlag.TIMEOUT | TestFlag.ABORTED
_NO_MEASUREMENT: _Row = (0, _NONE, 1, math.nan, math.nan, math.nan)
_BY_BIN = {b"P": "PASS", b"F": "FAIL"}


def looks_like_stdf(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    return codec.is_stdf(start) or (".csv" not in suffixes and bool(suffixes & _SUFFIXES))


def read_stdf(path: Path, notes: Notes) -> Batch:
    """A file that ends early gives the parts that it finished, and a note."""
    with path.open("rb") as file:
        opener = gzip.open if file.read(2) == _GZIP else open
    lots, cause = [_Lot()], ""
    try:
        with opener(path, "rb") as stream:
            for name, fields in codec.records(stream):
                if name == "FAR":  # Files were joined end to end.
                    lots.append(_Lot())
                lots[-1].take(name, fields)
    except StdfError as error:
        cause = str(error)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        cause = "the gzip data are cut short or damaged"
    except (KeyError, TypeError, ValueError):
        cause = "a record lacks a field that it must have"
    if cause or not all(lot.finished for lot in lots):
        whole = sum(len(lot.parts) for lot in lots)
        notes.problem(
            path,
            f"{cause or 'the closing record is missing'}; {whole} whole parts before "
            "that were read. Fetch the file again once the tester has finished it",
        )
    batches = [lot.batch() for lot in lots]
    return merged(joined(batches)) if batches[1:] else batches[0]


@dataclass
class _Part:
    facts: Fields
    rows: list[_Row] = field(default_factory=list)
    repeats: Counter[int] = field(default_factory=Counter)


class _Lot:
    def __init__(self) -> None:
        self.parts: list[Fields] = []
        self.finished = False
        self._mir: Fields = {}
        self._finish_t = 0
        self._wafers: dict[int, str] = {}
        self._pins: dict[int, str] = {}
        self._bins: dict[tuple[str, int], Fields] = {}
        self._summary_names: dict[int, str] = {}
        # A test's first record gives the defaults of its later ones.
        self._defaults: dict[_Test, Fields] = {}
        self._first_texts: dict[int, str] = {}
        # The code of each test's result, by its pin or position.
        self._tests: dict[tuple[_Test, str], int] = {((-1, ""), ""): 0}
        self._open: dict[tuple[int, int], _Part] = {}
        self._our_text = ""
        self._our_facts: Fields = {}
        self._our_checks: dict[str, list[str]] = {}
        self._counts: list[int] = []
        self._codes, self._numbers = array("i"), array("f")

    def take(self, name: str, fields: Fields) -> None:
        self.finished = name == "MRR"
        match name:
            case "PTR" | "MPR" | "FTR":
                self._take_results(name, fields)
            case "PIR":
                self._take_our_text()
                self._open[fields["head_num"], fields["site_num"]] = _Part(self._our_facts)
            case "PRR":
                self._close_part(fields)
            case "MRR":
                self._finish_t = fields.get("finish_t", 0)
            case "MIR":
                self._mir = fields
            case "WIR":
                self._wafers[fields["head_num"]] = fields.get("wafer_id") or str(fields["start_t"])
            case "PMR":
                names = (fields.get(key) for key in ("log_nam", "phy_nam", "chan_nam"))
                self._pins[fields["pmr_indx"]] = next(filter(None, names), "")
            case "HBR" | "SBR":
                self._bins[name, fields["bin_num"]] = fields
            case "TSR" if fields.get("test_nam"):
                self._summary_names[fields["test_num"]] = fields["test_nam"]
            case "DTR" if fields.get("text_dat", "").startswith(codec.OUR_PREFIX):
                self._our_text += fields["text_dat"].removeprefix(codec.OUR_PREFIX)

    def _take_our_text(self) -> None:
        if self._our_text:
            news, self._our_text = dict(json.loads(self._our_text)), ""
            self._our_checks |= news.pop("checks", {})
            self._our_facts = self._our_facts | {k: str(v) for k, v in news.items() if is_known(k)}

    def _take_results(self, name: str, fields: Fields) -> None:
        number, flags = fields["test_num"], fields["test_flg"]
        text = " ".join(fields.get("test_txt", "").split())
        first_text = self._first_texts.setdefault(number, text)
        key = number, text or first_text
        if key not in self._defaults:
            inherited = self._defaults.get((number, first_text), {})
            self._defaults[key] = inherited | fields | {"record": name}
        first = self._defaults[key]
        part = self._open.get((fields["head_num"], fields["site_num"]))
        if part is None or flags & TestFlag.NOT_RUN:
            return
        in_doubt = flags & _IN_DOUBT or fields.get("parm_flg", 0) & ParameterFlag.ERRORS
        if flags & TestFlag.NO_VERDICT:
            result = _ERROR if in_doubt else _LOG
        else:
            result = _FAIL if flags & TestFlag.FAILED else _PASS
        if name == "FTR":
            low = high = 1.0
            values = {"": {_PASS: 1.0, _FAIL: 0.0}.get(result, math.nan)}
        else:
            low, high = _limits(fields, first)
            values = {"": fields.get("result", math.nan)}
            if fields.get("rtn_rslt"):
                values = self._by_pin(
                    fields["rtn_rslt"], fields.get("rtn_indx") or first.get("rtn_indx")
                )
        # Several results share one verdict, which belongs to those that are beyond a limit.
        blamed = {pin for pin, value in values.items() if value < low or value > high} or values
        for pin, value in values.items():
            if (in_doubt or flags & TestFlag.INVALID) and not math.isinf(value):
                value = math.nan
            test = self._tests.setdefault((key, pin), len(self._tests))
            part.repeats[test] += 1
            own = _PASS if result == _FAIL and pin not in blamed else result
            part.rows.append((test, own, part.repeats[test], value, low, high))

    def _by_pin(
        self, values: tuple[float, ...], indexes: tuple[int, ...] | None
    ) -> dict[str, float]:
        pins = [self._pins.get(index) or str(index) for index in indexes or ()]
        if len(set(pins)) != len(values) or len(pins) != len(values):
            pins = [str(place) for place in range(len(values))]
        return dict(zip(pins, values, strict=True))

    def _close_part(self, fields: Fields) -> None:
        part = self._open.pop((fields["head_num"], fields["site_num"]), _Part({}))
        if "hard_bin" not in fields:
            raise StdfError("a part's result has no bin")
        wafer = self._wafers.get(fields["head_num"])
        self.parts.append(fields | {"wafer": wafer, "ours": part.facts})
        rows = part.rows or [_NO_MEASUREMENT]
        self._counts.append(len(rows))
        for row in rows:
            self._codes.extend(row[:3])
            self._numbers.extend(row[3:])

    def batch(self) -> Batch:
        facts = pd.DataFrame(
            self._attempts(), columns=None if self.parts else ["attempt_id", "serial"]
        )
        attempts = from_rows(pa.Table.from_pandas(facts)).attempts
        if len(attempts) != len(self.parts):
            raise StdfError("two parts have the same attempt id")
        test, result, repeat = np.array(self._codes, dtype=np.int32).reshape(-1, 3).T
        value, low, high = map(_widened, np.array(self._numbers, dtype=np.float32).reshape(-1, 3).T)
        labels = zip(
            ("name", "pin", "corner", "basis", "unit"),
            zip(*self._labels(), strict=True),
            strict=True,
        )
        numbers = pd.array([n if n >= 0 else None for (n, _), _ in self._tests], dtype="Int64")
        measurements = pd.DataFrame(
            {
                **{name: categorical(test, texts) for name, texts in labels},
                **{"value": value, "low": low, "high": high, "uncertainty": math.nan},
                "number": numbers.take(test),
                "result": categorical(result, _RESULTS),
                "repeat": pd.array(repeat, dtype="Int32"),
                "at": np.arange(len(attempts), dtype=np.int32).repeat(self._counts),
            }
        )
        return Batch(
            attempts, measurements.assign(text=blank(len(measurements)))[[*MEASURED, "at"]]
        )

    def _labels(self) -> list[list[str]]:
        names = {
            (number, text): text or " ".join(self._summary_names.get(number, "").split())
            for number, text in self._defaults
        }
        uses = Counter(names.values())
        labels = [[""] * 5]
        for (number, text), pin in list(self._tests)[1:]:
            name, first = names[number, text], self._defaults[number, text]
            name = name if name and uses[name] == 1 else f"{name or 'test'} {number}"
            unit = GO_NO_GO if first["record"] == "FTR" else first.get("units", "")
            with suppress(UnitError):
                unit = parse_unit({"a": "A"}.get(unit, unit)).symbol
            labels.append(self._our_checks.get(str(number)) or [name, pin, "", "", unit])
        return labels

    def _attempts(self) -> list[Fields]:
        mir, attempts = self._mir, []
        lot, origin = mir.get("lot_id", ""), digest(repr(mir))
        start = datetime.fromtimestamp(mir.get("start_t", 0), UTC)
        elapsed: dict[tuple[int, int], int] = defaultdict(int)
        latest_ms = 0
        lot_ms = 1000 * max(self._finish_t - mir.get("start_t", 0), 0)
        # Off a wafer, coordinates may be those of a socket or a tray, which many parts share.
        places = {(part.get("x_coord"), part.get("y_coord")) for part in self.parts}
        mapped = 2 * len(places) > len(self.parts) > 1
        for place, part in enumerate(self.parts):
            # STDF times only the lot and each test, so a part's start is an estimate, in order.
            site = part["head_num"], part["site_num"]
            latest_ms = max(latest_ms, elapsed[site], lot_ms * place // len(self.parts))
            elapsed[site] += part.get("test_t", 0)
            # A copy of the file, whole or cut short, gives the same ids.
            attempt_id = f"s{digest(origin + repr(part))[:12]}n{place}"
            serial = _die(part, mapped) or part.get("part_id") or attempt_id
            soft_bin = part.get("soft_bin", codec.NO_BIN)
            soft_bin = part["hard_bin"] if soft_bin == codec.NO_BIN else soft_bin
            sublot = "" if part["wafer"] else mir.get("sblot_id")
            facts = {
                "attempt_id": attempt_id,
                "serial": serial,
                "chip": "/".join(filter(None, (lot, sublot, serial))),
                "part": mir.get("part_typ") or "unknown",
                "stage": mir.get("test_cod") or "final",
                "lot": lot,
                "started": str(start + timedelta(milliseconds=latest_ms, microseconds=place)),
                "station": mir.get("node_nam", ""),
                "operator": mir.get("oper_nam", ""),
                "run_type": "production",
                "verdict": self._verdict(part),
                "bin": soft_bin,
                "hard_bin": part["hard_bin"],
                "bin_name": self._bins.get(("SBR", soft_bin), {}).get("bin_nam", ""),
                "limits_revision": mir.get("job_rev", ""),
                "site": part["site_num"],
                "duration_s": str(part.get("test_t", 0) / 1000 or math.nan),
            }
            attempts.append(facts | part["ours"])
        return attempts

    def _verdict(self, part: Fields) -> str:
        flags = part["part_flg"]
        if not flags & PartFlag.NO_VERDICT and flags & PartFlag.FAILED:
            return "FAIL"
        if flags & PartFlag.ABNORMAL_END:
            return "ABORTED"
        if not flags & PartFlag.NO_VERDICT:
            return "PASS"
        by_bin = self._bins.get(("HBR", part["hard_bin"]), {}).get("bin_pf", b"")
        return _BY_BIN.get(by_bin, "INCOMPLETE")


def _die(part: Fields, mapped: bool) -> str:
    """A die is known by its place: testers often give a retest a new id and no flag."""
    x, y = (part.get(axis, codec.NO_COORDINATE) for axis in ("x_coord", "y_coord"))
    if codec.NO_COORDINATE in (x, y) or not (part["wafer"] or mapped):
        return ""
    return "/".join(filter(None, (part["wafer"], f"X{x}Y{y}")))


def _limits(fields: Fields, first: Fields) -> tuple[float, float]:
    def limit(name: str, use_default: int, absent: int) -> float:
        for record in (fields, first):
            options = record.get("opt_flag", use_default)
            if options & absent:
                break
            if not options & use_default and name in record:
                return float(record[name])
        return math.nan

    return (
        limit("lo_limit", OptionFlag.DEFAULT_LOW, OptionFlag.NO_LOW),
        limit("hi_limit", OptionFlag.DEFAULT_HIGH, OptionFlag.NO_HIGH),
    )


def _widened(numbers: np.typing.NDArray[np.float32]) -> np.typing.NDArray[np.float64]:
    """By way of the shortest decimal, so that a limit of 0.9 is not 0.899999976."""
    return np.asarray(
        pa.array(np.ascontiguousarray(numbers)).cast(pa.string()).cast(pa.float64())
    ).copy()
