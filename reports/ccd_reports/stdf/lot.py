"""Gathers the records of one opening of a lot into attempts."""

import json
import math
import re
from collections import Counter, defaultdict
from datetime import timedelta

import pandas as pd
import pyarrow as pa

from ccd_reports.names import digest
from ccd_reports.record import check_label
from ccd_reports.sources.batch import Batch, from_rows, is_known
from ccd_reports.stdf import clock, codec, pairing
from ccd_reports.stdf.codec import Fields, PartFlag, StdfError
from ccd_reports.stdf.pairing import Retest
from ccd_reports.stdf.results import OpenPart, Results

_BY_BIN = {b"P": "PASS", b"F": "FAIL"}
# RTST_COD is Y, N, or how often the lot was tested before.
_BY_RETEST_CODE = {
    **dict.fromkeys("Nn0", Retest.NO),
    **dict.fromkeys("Yy123456789", Retest.LOT),
}
_RETESTED = PartFlag.RETEST_OF_ID | PartFlag.RETEST_OF_DIE
_CELSIUS = re.compile(r"([+-]?\d+(?:\.\d*)?)\s*(?:°|º|deg)?\s*c?")
# Of what our exports say of an attempt, these hold for the whole file.
_CONSTANT_FACTS = ("part", "stage", "run_type")


class Lot:
    def __init__(self) -> None:
        self.parts: list[Fields] = []
        self.finished = False
        # How many parts were begun and never ended.
        self.unfinished = 0
        self._results = Results()
        self._mir: Fields = {}
        self._finish_t = 0
        self._wafers: dict[int, Fields] = {}
        self._bins: dict[tuple[str, int], Fields] = {}
        # What each kind of summary counts, in its totals and in its records by site.
        self._stated: Counter[tuple[str, bool]] = Counter()
        self._open: dict[tuple[int, int], OpenPart] = {}
        self._begun: set[tuple[int, int]] = set()
        self._our_text = ""
        self._our_facts: Fields = {}

    @property
    def stated_count(self) -> int:
        """Some testers leave retests out of a summary, so only a larger count shows a loss."""
        return max([len(self.parts), *self._stated.values()])

    def take(self, name: str, fields: Fields) -> None:
        self.finished = name == "MRR"
        match name:
            case "PTR" | "MPR" | "FTR":
                site = fields["head_num"], fields["site_num"]
                if site not in self._open:  # Some testers write no PIR.
                    self._open[site] = OpenPart()
                self._results.take(name, fields, self._open[site])
            case "PIR":
                site = fields["head_num"], fields["site_num"]
                self.unfinished += site in self._begun
                self._begun.add(site)
                self._open[site] = self._new_part()
            case "PRR":
                self._close_part(fields)
            case "MRR":
                self._finish_t = fields.get("finish_t", 0)
                self.unfinished += len(self._begun)
            case "MIR":
                self._mir = fields
            case "WIR":
                self._wafers[fields["head_num"]] = fields
            case "WRR":
                wafer = self._wafers.pop(fields["head_num"], {})
                wafer["wafer_id"] = fields.get("wafer_id") or wafer.get("wafer_id")
                self._count(name, fields, "part_cnt")
            case "PCR":
                self._count(name, fields, "part_cnt")
            case "PMR":
                self._results.add_pin(fields)
            case "HBR" | "SBR":
                self._bins[name, fields["bin_num"]] = fields
                self._count(name, fields, "bin_cnt")
            case "TSR" if fields.get("test_nam"):
                self._results.summary_names[fields["test_num"]] = " ".join(
                    fields["test_nam"].split()
                )
            case "DTR" if fields.get("text_dat", "").startswith(codec.OUR_PREFIX):
                self._our_text += fields["text_dat"].removeprefix(codec.OUR_PREFIX)

    def forget_open_parts(self) -> None:
        """After a gap, the next result on a site may be another part's."""
        self._open.clear()
        self._begun.clear()
        self._our_text = ""
        # Our exports tell only what has changed, and a change may have been lost.
        self._our_facts = {k: v for k, v in self._our_facts.items() if k in _CONSTANT_FACTS}

    def batch(self, file: str) -> Batch:
        measurements = self._results.frame()
        failed = measurements[measurements["result"] == "FAIL"].drop_duplicates("at")
        labels = map(check_label, failed["name"], failed["pin"], failed["corner"])
        facts = pd.DataFrame(
            self._attempts(file, dict(zip(failed["at"], labels, strict=True))),
            columns=None if self.parts else ["attempt_id", "serial"],
        )
        attempts = from_rows(pa.Table.from_pandas(facts)).attempts
        if len(attempts) != len(self.parts):
            raise StdfError("two parts have the same attempt id")
        if self.parts:
            attempts = attempts.join(facts[list(pairing.EVIDENCE)].astype(str).astype("category"))
        return Batch(attempts, measurements)

    def _count(self, record: str, fields: Fields, field: str) -> None:
        if (count := fields.get(field, codec.NO_COUNT)) != codec.NO_COUNT:
            self._stated[record, fields["head_num"] == codec.ALL_SITES] += count

    def _new_part(self) -> OpenPart:
        text, self._our_text = self._our_text, ""
        news = dict(json.loads(text or "{}"))
        self._results.our_checks |= news.pop("checks", {})
        details = news.pop("details", {})
        if news:
            self._our_facts = self._our_facts | {k: str(v) for k, v in news.items() if is_known(k)}
        return OpenPart(self._our_facts, details)

    def _close_part(self, fields: Fields) -> None:
        site = fields["head_num"], fields["site_num"]
        if "hard_bin" not in fields:
            raise StdfError("a part's result has no bin")
        part = self._open.pop(site, OpenPart())
        self._begun.discard(site)
        self._results.close(part)
        self.parts.append(fields | {"wafer": self._wafers.get(site[0]), "ours": part.facts})

    def _attempts(self, file: str, first_failures: dict[int, str]) -> list[Fields]:
        mir, attempts = self._mir, []
        run = digest(repr({k: v for k, v in mir.items() if v or k != "tst_temp"}))
        lot, start = mir.get("lot_id", ""), clock.moment_of(mir.get("start_t", 0))
        lot_retest = _BY_RETEST_CODE.get(mir.get("rtst_cod", b"").decode("latin-1"), Retest.UNKNOWN)
        temperature = _temperature(mir.get("tst_temp", ""))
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
            wafer = part["wafer"] and (
                part["wafer"].get("wafer_id") or str(part["wafer"].get("start_t"))
            )
            # A copy of the file, whole or cut short, gives the same ids.
            attempt_id = f"s{digest(run + repr(part | {'wafer': wafer}))[:12]}n{place}"
            x, y = (part.get(axis, codec.NO_COORDINATE) for axis in ("x_coord", "y_coord"))
            # A die is known by its place: testers often give a retest a new id and no flag.
            placed = codec.NO_COORDINATE not in (x, y) and bool(wafer or mapped or part["ours"])
            own_name = f"X{x}Y{y}" if placed else part.get("part_id") or attempt_id
            serial = f"{wafer}/{own_name}" if wafer and placed else own_name
            group = "" if wafer and placed else wafer or mir.get("sblot_id")
            soft_bin = part.get("soft_bin", codec.NO_BIN)
            soft_bin = part["hard_bin"] if soft_bin == codec.NO_BIN else soft_bin
            verdict = self._verdict(part)
            facts = {
                "attempt_id": attempt_id,
                "serial": serial,
                "chip": "/".join(filter(None, (lot, group, serial))),
                "part": mir.get("part_typ") or "unknown",
                "stage": mir.get("test_cod") or "final",
                "lot": lot,
                "started": str(start + timedelta(milliseconds=latest_ms, microseconds=place)),
                "station": mir.get("node_nam", ""),
                "operator": mir.get("oper_nam", ""),
                "run_type": "production",
                "verdict": verdict,
                "first_failure": first_failures.get(place, "") if verdict == "FAIL" else "",
                "bin": soft_bin,
                "hard_bin": part["hard_bin"],
                "bin_name": self._bins.get(("SBR", soft_bin), {}).get("bin_nam", ""),
                "limits_revision": mir.get("job_rev", ""),
                "site": part["site_num"],
                "duration_s": str(part.get("test_t", 0) / 1000 or math.nan),
                "wafer": wafer or "",
                "x": str(x) if placed else "",
                "y": str(y) if placed else "",
                pairing.RUN: "" if part["ours"] or (wafer and placed) else run,
                pairing.FILE: file,
                pairing.RETEST: str(Retest.PART if part["part_flg"] & _RETESTED else lot_retest),
                pairing.TEMPERATURE: temperature,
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


def _temperature(text: str) -> str:
    """25, +25.0 and 25 °C are one temperature, as are ROOM and room."""
    found = _CELSIUS.fullmatch(text.lower())
    return f"{float(found[1]):g}" if found else text.lower()
