"""Which units of a lot may be certified."""

from typing import NamedTuple

import pandas as pd

from ccd_reports.analysis.population import YIELD_RUN_TYPES, attempts_of, of_run_type
from ccd_reports.errors import ReportError
from ccd_reports.yield_report.wording import listed


class Shipment(NamedTuple):
    part: str
    lot: str
    run_type: str
    stages: list[str]
    # Each unit's `serial` and `state`: conforming, rejected, or unfinished.
    units: pd.DataFrame
    # The latest attempt of each unit at each stage, and the rows of the conforming units' ones.
    latest: pd.DataFrame
    rows: pd.DataFrame

    def serials(self, state: str) -> list[str]:
        return list(map(str, self.units.loc[self.units["state"] == state, "serial"]))


def shipment_of(rows: pd.DataFrame, lot: str, stages: list[str]) -> Shipment:
    """`rows` are the whole history, as a unit may have failed since, under another lot's name.

    A unit conforms if it has been through each of `stages` (by default, all that the lot has),
    and its latest attempt at every stage that it has been through is a PASS.
    """
    own = rows[rows["lot"] == lot]
    if own.empty:
        known = listed([repr(name) for name in rows["lot"].unique()[::-1]]) or "none"
        raise ReportError(f"There is no attempt in lot {lot!r}; the lots are {known}")
    types = set(own["run_type"].unique())
    if not (run_type := next((name for name in YIELD_RUN_TYPES if name in types), None)):
        raise ReportError(
            f"Lot {lot} has only {' and '.join(sorted(types))} runs; test it in production first"
        )
    own = of_run_type(own, run_type)
    part, *others = sorted(own["part"].unique())
    if others:
        raise ReportError(f"Lot {lot} holds {listed([part, *others])}; choose one with --part")
    same = (rows["part"] == part) & rows["chip"].isin(own["chip"].unique())
    rows = of_run_type(rows[same], run_type)
    attempts = attempts_of(rows).astype({"chip": str, "stage": str})
    latest = attempts.drop_duplicates(["chip", "stage"], keep="last")
    required = _stages(latest, stages or list(own["stage"].unique()), lot)
    through = latest["stage"].isin(required).groupby(latest["chip"]).sum() == len(required)
    units = attempts.drop_duplicates("chip").set_index("chip")[["serial"]]
    units["state"] = "unfinished"
    passed = latest["verdict"].eq("PASS").groupby(latest["chip"]).all()
    units.loc[passed & through, "state"] = "conforming"
    units.loc[latest.loc[latest["verdict"] == "FAIL", "chip"].unique(), "state"] = "rejected"
    certified = latest[latest["chip"].map(units["state"]) == "conforming"]
    if certified.empty:
        raise ReportError(
            f"No unit of lot {lot} has passed {' and '.join(required)}, so none can be certified"
            + "; if a stage is only for samples, name the others with --stage" * bool(required[1:])
        )
    rows = rows[rows["attempt_id"].isin(certified["attempt_id"])]
    return Shipment(part, lot, run_type, required, units, latest, rows)


def _stages(latest: pd.DataFrame, asked: list[str], lot: str) -> list[str]:
    known = {stage.lower(): stage for stage in latest["stage"].unique()}
    if unknown := [stage for stage in asked if stage.lower() not in known]:
        raise ReportError(
            f"Lot {lot} was never tested at the stage {unknown[0]!r}; it has "
            f"{', '.join(known.values())}"
        )
    return list(dict.fromkeys(known[stage.lower()] for stage in asked))
