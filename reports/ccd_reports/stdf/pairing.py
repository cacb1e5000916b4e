"""Decides which parts in testers' files are the same chip, and which files are the same stage.

A PART_ID is often just a count that each file begins again, so no file can decide this alone.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

from ccd_reports.sources.notes import Notes

# The reader's columns for this module, which `load` does not pass on. They are empty for an attempt
# whose chip is certain. A run is one opening of a lot on one tester.
RUN, FILE, RETEST, TEMPERATURE = EVIDENCE = ("_run", "_file", "_retest", "_temperature")


class Retest(StrEnum):
    """What a file says of whether a part was tested before."""

    UNKNOWN = ""
    NO = "no"
    LOT = "lot"
    PART = "part"


class _Part(NamedTuple):
    place: int
    serial: str
    passed: bool
    retest: str


@dataclass(eq=False)
class _Chip:
    parts: list[_Part] = field(default_factory=list)

    @property
    def serial(self) -> str:
        return self.parts[0].serial

    @property
    def passed(self) -> bool:
        return self.parts[-1].passed


def full_stages(attempts: pd.DataFrame) -> pd.Series:
    """Each stage with its temperature, where the file states one: final@125."""
    stage, temperature = (attempts[name].astype(str) for name in ("stage", TEMPERATURE))
    return stage.where(temperature == "", stage + "@" + temperature)


def identified(history: pd.DataFrame, notes: Notes, stages: tuple[str, ...] | None) -> pd.DataFrame:
    """Settle `stage` and `chip`. A stage names its temperature if it has several, or if asked."""
    if RUN not in history:
        return history
    full, stated = full_stages(history), history[TEMPERATURE].astype(str).replace("", None)
    several = stated.groupby([history["part"], history["stage"]]).transform("nunique") > 1
    stage = full.where(several | full.str.lower().isin(stages or ()), history["stage"].astype(str))
    history = history.assign(stage=stage.astype("category"))
    chips = history["chip"].astype(str).tolist()
    lots: dict[tuple[str, str, str], _Lot] = defaultdict(_Lot)
    unsure = history[history[RUN] != ""].sort_values("started", kind="stable")
    for _, rows in unsure.groupby([RUN, "wafer"], sort=False, observed=True):
        first = rows.iloc[0]
        facts = zip(
            rows.index, rows["serial"], rows["verdict"] == "PASS", rows[RETEST], strict=True
        )
        lot = lots[first["part"], first["stage"], first["chip"].removesuffix(first["serial"])]
        for remark in lot.add([_Part(*each) for each in facts], placed=first["x"] != ""):
            notes.remark(first[FILE], remark)
    for (_, _, prefix), lot in lots.items():
        for place, name in lot.names():
            chips[place] = prefix + name
    return history.drop(columns=list(EVIDENCE)).assign(chip=pd.Categorical(chips))


class _Lot:
    """The chips of one lot at one stage, built up a run at a time, oldest first."""

    def __init__(self) -> None:
        self._chips: list[_Chip] = []
        self._by_serial: dict[str, list[_Chip]] = defaultdict(list)

    def names(self) -> Iterator[tuple[int, str]]:
        for serial, chips in self._by_serial.items():
            for count, chip in enumerate(chips, start=1):
                for part in chip.parts:
                    yield part.place, serial if count == 1 else f"{serial}#{count}"

    def add(self, parts: list[_Part], placed: bool) -> list[str]:
        """Returns what had to be assumed. A part is `placed` if its coordinates name it."""
        remarks: list[str] = []
        chips = _chips_of_run(parts, remarks)
        again = [chip for chip in chips if chip.parts[0].retest in (Retest.LOT, Retest.PART)]
        others = [chip for chip in chips if chip.parts[0].retest in (Retest.NO, Retest.UNKNOWN)]
        pairs = self._pair_retests(again, remarks) | self._pair_others(others, placed, remarks)
        for chip in chips:
            if chip in pairs:
                pairs[chip].parts += chip.parts
            else:
                self._chips.append(chip)
                self._by_serial[chip.serial].append(chip)
        return remarks

    def _namesakes(self, chips: list[_Chip]) -> dict[_Chip, _Chip]:
        """The earlier chip that has each one's id: a reject, if there is a choice."""
        return {
            chip: min(self._by_serial[chip.serial], key=lambda earlier: earlier.passed)
            for chip in chips
            if chip.serial in self._by_serial
        }

    def _name_rejects(self, chips: list[_Chip]) -> bool:
        """Whether the ids are all those of rejects, and not by the chance of a count from 1."""
        pairs = self._namesakes(chips)
        all_rejects = len(pairs) == len(chips) and not any(chip.passed for chip in pairs.values())
        serials = [chip.serial for chip in chips]
        in_a_row = _is_a_count(serials) and max(map(int, serials)) <= len(serials)
        return all_rejects and not in_a_row

    def _pair_retests(self, chips: list[_Chip], remarks: list[str]) -> dict[_Chip, _Chip]:
        if not chips:
            return {}
        if not self._chips:
            remarks.append(
                f"{len(chips)} parts are retests, but their first test is not among the sources, "
                "so they count as first attempts; load the lot's earlier file too"
            )
            return {}
        pairs = self._namesakes(chips)
        named = len(pairs) == len(chips) or not all(chip.serial.isdecimal() for chip in chips)
        if self._name_rejects(chips) or (
            pairs and named and not _is_a_count([chip.serial for chip in chips])
        ):
            return pairs
        rejects = sum(not chip.passed for chip in self._chips)
        whose = f"the lot's {rejects} rejects" + " and good parts" * (len(chips) > rejects)
        remarks.append(
            f"its {len(chips)} retested parts are numbered anew, so they cannot be paired with the "
            f"parts tested before. They are counted against {whose}, in order: trust the lot's "
            "yield, but not one chip's history"
        )
        return dict(zip(chips, sorted(self._chips, key=lambda chip: chip.passed), strict=False))

    def _pair_others(
        self, chips: list[_Chip], placed: bool, remarks: list[str]
    ) -> dict[_Chip, _Chip]:
        """Many testers flag no retest, so ids that come again may be retests all the same."""
        pairs = self._namesakes(chips)
        if not pairs or self._name_rejects(chips):
            return pairs
        unsaid = chips[0].parts[0].retest == Retest.UNKNOWN
        if placed or _is_a_count([chip.serial for chip in chips]):
            if unsaid:
                remarks.append(
                    f"{len(pairs)} parts have the ids of the lot's earlier ones, and RTST_COD does "
                    "not say whether they are retests; they are counted as new parts"
                )
            return {}
        if passed := sum(chip.passed for chip in pairs.values()):
            remarks.append(_taken_for_retests(passed))
        return pairs


def _chips_of_run(parts: list[_Part], remarks: list[str]) -> list[_Chip]:
    """A count that repeats a good part's number has begun again, or each site keeps its own."""
    passed: dict[str, bool] = {}
    unflagged = 0
    for part in parts:
        unflagged += passed.get(part.serial, False) and part.retest != Retest.PART
        passed[part.serial] = part.passed
    restarts = unflagged and _is_a_count(list(passed))
    if restarts:
        remarks.append("its part numbers repeat with no retest flag; they are counted as new parts")
    elif unflagged:
        remarks.append(_taken_for_retests(unflagged))
    chips: list[_Chip] = []
    latest: dict[str, _Chip] = {}
    for part in parts:
        if part.serial not in latest or (restarts and part.retest != Retest.PART):
            latest[part.serial] = _Chip()
            chips.append(latest[part.serial])
        latest[part.serial].parts.append(part)
    return chips


def _is_a_count(serials: list[str]) -> bool:
    return all(map(str.isdecimal, serials)) and min(map(int, serials)) <= 1


def _taken_for_retests(count: int) -> str:
    return (
        f"{count} parts have the ids of parts that had passed, and no retest flag; they are "
        "counted as the same chips, tested again"
    )
