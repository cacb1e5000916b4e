"""Writes the rows of one part and stage as an STDF V4 file."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccd_reports.errors import ReportError
from ccd_reports.record import PASS_BIN, check_label
from ccd_reports.sources.batch import MEASURED, conditions_in
from ccd_reports.stdf import clock, codec
from ccd_reports.stdf.codec import OptionFlag, ParameterFlag, PartFlag, TestFlag, encode
from ccd_reports.units import GO_NO_GO, TEXT, UnitError, convert, parse_unit

_HEAD = 1
_TOTAL = {"head_num": codec.ALL_SITES, "site_num": 0}
_MODES = {"production": "P", "golden": "C"}
_ASCII_UNITS = str.maketrans({"Ω": "ohm", "°": "deg"})
_TEST_FLAGS = {
    "PASS": 0,
    "FAIL": TestFlag.FAILED,
    "LOG": TestFlag.NO_VERDICT,
    "ERROR": TestFlag.NO_VERDICT | TestFlag.UNRELIABLE,
}
_PART_FLAGS = {"PASS": 0, "FAIL": PartFlag.FAILED}
_NOT_JUDGED = PartFlag.NO_VERDICT | PartFlag.ABNORMAL_END
_IN_PRR = ("bin", "hard_bin", "bin_name", "site", "attempt", "x", "y")
# TSR.OPT_FLAG: the bits that are always set and "no time", and those for "no statistics".
_NO_TIME, _NO_STATISTICS = 0b11001100, 0b00110011
_LAST_TEST_NUMBER = 2**32 - 1


@dataclass
class _Test:
    number: int
    label: str
    functional: bool
    runs: int = 0
    failures: int = 0
    least: float = math.inf
    most: float = -math.inf
    total: float = 0.0
    squares: float = 0.0

    def count(self, failed: bool, value: float) -> None:
        self.runs += 1
        self.failures += failed
        if math.isfinite(value):
            self.least, self.most = min(self.least, value), max(self.most, value)
            self.total += value
            self.squares += value * value


def stdf_records(rows: pd.DataFrame) -> Iterator[bytes]:
    starts = (~rows["attempt_id"].duplicated()).to_numpy().nonzero()[0]
    attempts = rows.drop(columns=[*MEASURED, *conditions_in(rows)]).iloc[starts]
    attempts = attempts.assign(
        bin=attempts["bin"].fillna((attempts["verdict"] == "PASS") * PASS_BIN)
    )
    attempts["hard_bin"] = attempts["hard_bin"].fillna(attempts["bin"])
    bounds = {"bin": (0, 32767), "hard_bin": (0, 32767), "site": (0, 255)}
    bounds |= {axis: (-32767, 32767) for axis in ("x", "y") if axis in attempts}
    for column, (least, most) in bounds.items():
        if not attempts[column].between(least, most).all():
            raise ReportError(
                f"STDF holds a {column} from {least} to {most} only; export another format"
            )
    yield from _opening(attempts)
    parts = _Parts(set(rows["number"].dropna().unique()))
    ends = [*starts[1:], len(rows)]
    wafers = attempts["wafer"].to_numpy() if "wafer" in attempts else np.full(len(attempts), "")
    for wafer in dict.fromkeys(wafers):
        places = np.flatnonzero(wafers == wafer)
        members = attempts.iloc[places]
        which = {"head_num": _HEAD, "site_grp": 1, "wafer_id": wafer}
        if wafer:
            yield encode("WIR", **which, start_t=_start(members))
        for place, attempt in zip(places, members.to_dict("records"), strict=True):
            facts = {str(name): cell for name, cell in attempt.items()}
            yield parts.encode(facts, rows.iloc[starts[place] : ends[place]])
        if wafer:
            counts = _counts(members) | {"func_cnt": codec.NO_COUNT}
            yield encode("WRR", **which, **counts, finish_t=_finish(members))
    if attempts["site"].nunique() > 1:
        for site, members in attempts.groupby("site"):
            where = {"head_num": _HEAD, "site_num": site}
            tests = (test for (at, _), test in parts.by_site.items() if at == site)
            yield from _summaries(members, tests, where)
    yield from _summaries(attempts, parts.tests.values(), _TOTAL)
    yield encode("MRR", finish_t=_finish(attempts))


def _opening(attempts: pd.DataFrame) -> Iterator[bytes]:
    def every(column: str) -> str:
        return "+".join(filter(None, attempts[column].unique()))

    start, sites = _start(attempts), sorted(attempts["site"].unique())
    yield encode("FAR", cpu_type=2, stdf_ver=4)
    yield encode(
        "MIR",
        setup_t=start,
        start_t=start,
        stat_num=1,
        mode_cod=_MODES.get(every("run_type"), "E"),
        rtst_cod="Y" if (attempts["attempt"].fillna(1) > 1).all() else "N",
        burn_tim=65535,
        lot_id=every("lot"),
        part_typ=every("part"),
        node_nam=every("station"),
        tstr_typ="ccd-station" + (" (simulated)" if every("run_type") == "simulated" else ""),
        job_nam=every("part"),
        job_rev=every("limits_revision"),
        oper_nam=every("operator"),
        exec_typ="ccd-station",
        test_cod=every("stage"),
    )
    yield encode("SDR", head_num=_HEAD, site_grp=1, site_cnt=len(sites), site_num=sites)


class _Parts:
    def __init__(self, numbers_in_use: set[int]) -> None:
        self.tests: dict[tuple[str, ...], _Test] = {}
        self.by_site: dict[tuple[int, int], _Test] = {}
        self._told: dict[str, Any] = {}
        self._taken: set[int] = set()
        self._spare = (n for n in range(_LAST_TEST_NUMBER, 0, -1) if n not in numbers_in_use)

    def encode(self, attempt: dict[str, Any], rows: pd.DataFrame) -> bytes:
        where = {"head_num": _HEAD, "site_num": attempt["site"]}
        facts = {name: str(value) for name, value in attempt.items() if name not in _IN_PRR}
        news: dict[str, Any] = {k: v for k, v in facts.items() if self._told.get(k) != v}
        self._told = facts
        results: list[bytes] = []
        details = ["text", *conditions_in(rows)]
        columns = list(dict.fromkeys([*MEASURED, *details]))
        for cells in zip(*(rows[name].tolist() for name in columns), strict=True):
            row = dict(zip(columns, cells, strict=True))
            if row["name"]:
                if given := {n: str(row[n]) for n in details if pd.notna(row[n]) and row[n] != ""}:
                    news.setdefault("details", {})[len(results)] = given
                results.append(self._result(row, where, news))
        x, y = (
            codec.NO_COORDINATE if attempt.get(axis) is None else attempt[axis] for axis in "xy"
        )
        is_die = codec.NO_COORDINATE not in (x, y)
        retest_flag = PartFlag.RETEST_OF_DIE if is_die else PartFlag.RETEST_OF_ID
        retest = pd.notna(attempt["attempt"]) and attempt["attempt"] > 1
        seconds = attempt["duration_s"]
        end = encode(
            "PRR",
            **where,
            part_flg=_PART_FLAGS.get(attempt["verdict"], _NOT_JUDGED)
            | (retest_flag if retest else 0),
            num_test=min(len(results), 65535),
            hard_bin=attempt["hard_bin"],
            soft_bin=attempt["bin"],
            x_coord=x,
            y_coord=y,
            test_t=round(seconds * 1000) if 0 < seconds < 4e6 else 0,
            part_id=attempt["serial"],
        )
        return b"".join([*_texts(news), encode("PIR", **where), *results, end])

    def _result(self, row: dict[str, Any], where: dict[str, int], news: dict[str, Any]) -> bytes:
        unit, exponent = _base_unit(row["unit"])
        key = (row["name"], row["pin"], row["corner"], row["basis"], unit)
        if key not in self.tests:
            # STDF knows a test by its number alone, which two revisions may have used differently.
            number = row["number"]
            if pd.isna(number) or number in self._taken or not 0 <= number <= _LAST_TEST_NUMBER:
                number = next(self._spare)
            self._taken.add(number)
            functional = unit == TEXT or (unit == GO_NO_GO and row["result"] in ("PASS", "FAIL"))
            self.tests[key] = _Test(number, check_label(*key[:3]), functional)
            news.setdefault("checks", {})[number] = key
        test, flags = self.tests[key], _TEST_FLAGS.get(row["result"], TestFlag.NO_VERDICT)
        if (place := (where["site_num"], test.number)) not in self.by_site:
            self.by_site[place] = _Test(test.number, test.label, test.functional)
        value = math.nan if test.functional else row["value"]
        value = convert(value, row["unit"], unit) if exponent and not test.functional else value
        for tally in (test, self.by_site[place]):
            tally.count(row["result"] == "FAIL", value)
        common = {**where, "test_num": test.number, "test_txt": test.label}
        if test.functional:
            return encode("FTR", **common, test_flg=flags, opt_flag=0xFF)
        low, high = (
            convert(row[name], row["unit"], unit) if exponent else row[name]
            for name in ("low", "high")
        )
        return encode(
            "PTR",
            **common,
            test_flg=flags | (0 if math.isfinite(value) else TestFlag.INVALID),
            parm_flg=ParameterFlag.LIMITS_INCLUSIVE
            | ParameterFlag.ABOVE * (value > high)
            | ParameterFlag.BELOW * (value < low),
            result=value,
            opt_flag=OptionFlag.NO_SPECS
            | OptionFlag.NO_LOW * math.isnan(low)
            | OptionFlag.NO_HIGH * math.isnan(high),
            **dict.fromkeys(("res_scal", "llm_scal", "hlm_scal"), -exponent),
            lo_limit=0 if math.isnan(low) else low,
            hi_limit=0 if math.isnan(high) else high,
            units=unit.translate(_ASCII_UNITS),
        )


def _base_unit(unit: str) -> tuple[str, int]:
    try:
        return parse_unit(unit)[1:]
    except UnitError:
        return unit, 0


def _texts(news: dict[str, Any]) -> Iterator[bytes]:
    # Readers trim spaces from text, so none may fall at the end of a piece.
    text = json.dumps(news, separators=(",", ":")).replace(" ", "\\u0020")
    room = codec.LONGEST_TEXT - len(codec.OUR_PREFIX)
    for start in range(0, len(text), room):
        yield encode("DTR", text_dat=codec.OUR_PREFIX + text[start : start + room])


def _test_summary(test: _Test, where: dict[str, Any]) -> bytes:
    measured = test.least <= test.most
    return encode(
        "TSR",
        **where,
        test_typ="F" if test.functional else "P",
        test_num=test.number,
        exec_cnt=test.runs,
        fail_cnt=test.failures,
        test_nam=test.label,
        opt_flag=_NO_TIME | (0 if measured else _NO_STATISTICS),
        test_min=test.least if measured else 0,
        test_max=test.most if measured else 0,
        tst_sums=test.total,
        tst_sqrs=test.squares,
    )


def _summaries(
    attempts: pd.DataFrame, tests: Iterable[_Test], where: dict[str, Any]
) -> Iterator[bytes]:
    yield from (_test_summary(test, where) for test in tests)
    for record, column in (("HBR", "hard_bin"), ("SBR", "bin")):
        for number, members in attempts.groupby(column):
            verdicts, names = set(members["verdict"]), set(members["bin_name"])
            yield encode(
                record,
                **where,
                bin_num=number,
                bin_cnt=len(members),
                bin_pf=verdicts.pop()[0] if verdicts in ({"PASS"}, {"FAIL"}) else " ",
                bin_nam=", ".join(sorted(names)),
            )
    yield encode("PCR", **where, **_counts(attempts))


def _counts(attempts: pd.DataFrame) -> dict[str, int]:
    verdicts = Counter(attempts["verdict"])
    return {
        "part_cnt": len(attempts),
        "rtst_cnt": int((attempts["attempt"] > 1).sum()),
        "abrt_cnt": len(attempts) - verdicts["PASS"] - verdicts["FAIL"],
        "good_cnt": verdicts["PASS"],
    }


def _start(attempts: pd.DataFrame) -> int:
    return clock.seconds_of(attempts["started"].min().to_pydatetime())


def _finish(attempts: pd.DataFrame) -> int:
    lasted = pd.to_timedelta(attempts["duration_s"].fillna(0).clip(0, 4e6), unit="s")
    return clock.seconds_of((attempts["started"] + lasted).max().floor("s").to_pydatetime())
