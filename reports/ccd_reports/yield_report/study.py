"""Runs the analyses that a yield report shows, for one stage and one run type."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ccd_reports.analysis.capability import capability
from ccd_reports.analysis.causes.cause import Cause
from ccd_reports.analysis.causes.ranking import ranked_causes
from ccd_reports.analysis.control import drift
from ccd_reports.analysis.part_average import outliers
from ccd_reports.analysis.population import YIELD_RUN_TYPES, attempts_of
from ccd_reports.analysis.sampling import sampling_of
from ccd_reports.analysis.sweeps import long_sweeps, with_points
from ccd_reports.analysis.yields import grades_of, pareto, yields_of
from ccd_reports.errors import ReportError
from ccd_reports.sources.reading import Sources
from ccd_reports.sources.report_files import report_files
from ccd_reports.yield_report.wording import counted, listed

_USUAL_STAGE = "final"
_MOST_OF_A_NAME = 2
# Each point is a check, and a shmoo's would bury the others.
_MOST_POINTS = 25


@dataclass
class PartStudy:
    name: str
    rows: pd.DataFrame
    by: list[str]
    # Each attempt's HTML report, where it has one.
    reports: Mapping[str, Path]

    @cached_property
    def attempts(self) -> pd.DataFrame:
        return attempts_of(self.rows)

    @cached_property
    def long_sweeps(self) -> list[str]:
        return long_sweeps(self.rows, _MOST_POINTS)

    @cached_property
    def readings(self) -> pd.DataFrame:
        """The rows whose statistics are shown."""
        rows = self.rows
        return rows[~rows["name"].isin(self.long_sweeps)] if self.long_sweeps else rows

    @cached_property
    def grades(self) -> pd.DataFrame:
        return grades_of(self.attempts)

    @cached_property
    def totals(self) -> pd.DataFrame:
        return yields_of(self.attempts)

    @cached_property
    def total(self) -> dict[Any, Any]:
        return self.totals.to_dict("records")[0]

    @cached_property
    def groups(self) -> pd.DataFrame:
        return yields_of(self.attempts, self.by)

    @cached_property
    def checks(self) -> pd.DataFrame:
        return capability(self.readings)

    @cached_property
    def weakest(self) -> pd.DataFrame:
        """The checks that have an index, by the percentile one where there are enough readings."""
        index = self.checks["percentile_ppk"].fillna(self.checks[["cpk", "ppk"]].min(axis=1))
        return self.checks.assign(index=index).dropna(subset="index").sort_values("index")

    @cached_property
    def weakest_in_brief(self) -> pd.DataFrame:
        """The pins of one row tend to be alike, and would crowd out every other."""
        return self.weakest.groupby("name").head(_MOST_OF_A_NAME)

    @cached_property
    def first_failures(self) -> pd.DataFrame:
        return pareto(self.rows)

    @cached_property
    def failures(self) -> pd.DataFrame:
        return pareto(self.rows, "failures")

    @cached_property
    def bins(self) -> pd.DataFrame:
        return pareto(self.rows, "bin")

    @cached_property
    def drifting(self) -> pd.DataFrame:
        found = drift(self.readings)
        return found[found.pop("drifting").astype(bool)]

    @cached_property
    def outliers(self) -> pd.DataFrame:
        return outliers(self.readings)

    @cached_property
    def causes(self) -> list[list[Cause]]:
        return ranked_causes(self.readings, self.attempts)

    @cached_property
    def sampling(self) -> pd.DataFrame:
        return sampling_of(self.rows, self.attempts, self.checks, self.reports)


class Study(NamedTuple):
    parts: list[PartStudy]
    stage: str | None
    run_type: str | None
    by: list[str]
    # Sentences on the attempts of other stages and run types, and on retests.
    left_out: list[str]
    problems: list[str]
    # What had to be assumed of testers' files.
    remarks: list[str]


def study(rows: pd.DataFrame, run_type: str | None, by: list[str], sources: Sources = ()) -> Study:
    kinds = rows[["attempt_id", "run_type", "stage"]].drop_duplicates("attempt_id")
    types = set(kinds["run_type"])
    run_type = run_type or next((name for name in YIELD_RUN_TYPES if name in types), None)
    left_out = _left_out(kinds["run_type"], run_type, "run type", "--run-type")
    kinds = kinds[kinds["run_type"] == run_type]
    stage = _stage_to_show(list(kinds["stage"].unique()))
    left_out += _left_out(kinds["stage"], stage, "stage", "--stage")
    chosen = (rows["run_type"] == run_type) & (rows["stage"] == stage)
    parts, reports = [], report_files(sources)
    for name in sorted(rows.loc[chosen, "part"].unique()):
        own = chosen & (rows["part"] == name)
        parts.append(PartStudy(name, with_points(rows if own.all() else rows[own]), by, reports))
        _ = parts[-1].groups  # An unknown column is refused before anything is shown.
        left_out += _retests_left_out(parts[-1]) + _sweeps_left_out(parts[-1])
    problems, remarks = (list(rows.attrs.get(name, ())) for name in ("problems", "remarks"))
    return Study(parts, stage, run_type, by, left_out, problems, remarks)


def _stage_to_show(stages: list[str]) -> str | None:
    """Of a tester's stage that was run at several temperatures, the one that was run first."""
    if _USUAL_STAGE in stages:
        return _USUAL_STAGE
    if len({stage.partition("@")[0] for stage in stages}) > 1:
        names = ", ".join(sorted(stages))
        raise ReportError(f"There are the stages {names}; choose one with --stage")
    return next(iter(stages), None)


def _retests_left_out(part: PartStudy) -> list[str]:
    judged = part.attempts.dropna(subset="attempt")
    if not (count := judged["chip"].nunique() - part.total["units"]):
        return []
    return [
        f"Not counted: {counted(count, 'unit')} of {part.name} first tested in another lot or "
        "before these dates, and only retested here."
    ]


def _sweeps_left_out(part: PartStudy) -> list[str]:
    if not part.long_sweeps:
        return []
    return [
        f"Sweeps of more than {_MOST_POINTS} points count in yield, but have no statistics here: "
        f"{listed(part.long_sweeps)}."
    ]


def _left_out(column: pd.Series, kept: str | None, what: str, option: str) -> list[str]:
    counts = column[column != kept].value_counts()
    each = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    return [f"Attempts of another {what} are not counted: {each}. See {option}."] if each else []
