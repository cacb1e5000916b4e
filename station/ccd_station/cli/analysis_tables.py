"""Analyses as the terminal and `--json` show them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.table import Table

from ccd_reports.analysis.causes.ranking import causes_table
from ccd_reports.analysis.gauge import anova_table
from ccd_reports.units import engineering
from ccd_reports.yield_report import wording
from ccd_reports.yield_report.findings import findings, too_few_readings
from ccd_reports.yield_report.study import PartStudy, Study
from ccd_reports.yield_report.wording import counted, figure, label, percent
from ccd_station.cli.progress import console
from ccd_station.cli.sources import json_records

_MOST_ROWS = 5
# The AIAG's bands for percent GRR, and its least number of distinct categories.
_GOOD_GRR, _WORST_GRR, _LEAST_NDC = 10, 30, 5


def yield_json(report: Study) -> dict[str, Any]:
    parts = {}
    for part in report.parts:
        (totals,) = json_records(part.totals.drop(columns="part"))
        tables = {
            "checks": part.checks,
            "first_failures": part.first_failures,
            "bins": part.bins,
            "grades": part.grades,
            "drifting": part.drifting,
            "outliers": part.outliers,
            "causes": causes_table(part.causes),
            "sampling": part.sampling,
            **({"groups": part.groups} if report.by else {}),
        }
        summary = {"run_type": report.run_type, "findings": list(map(str, findings(part)))}
        parts[part.name] = (
            totals
            | summary
            | {
                name: json_records(frame.drop(columns=["part", "stage"], errors="ignore"))
                for name, frame in tables.items()
            }
        )
    return {
        "parts": parts,
        "stage": report.stage,
        "run_type": report.run_type,
        "left_out": report.left_out,
        "problems": report.problems,
        "remarks": report.remarks,
    }


def show_yield(report: Study, page: Path | None) -> None:
    screen = console()
    if not report.parts:
        screen.print("There are no attempts to count; check the source and the filters.")
    for part in report.parts:
        units = counted(part.total["units"], f"{report.run_type} unit")
        screen.print(f"{part.name}, stage {report.stage}: {units}", style="bold")
        _show_part(part, report.by)
    for line in report.left_out:
        screen.print(line, style="dim")
    screen.print(f"Yield report: {page.absolute()}" if page else "--html FILE writes it in full.")


def _show_part(part: PartStudy, by: list[str]) -> None:
    screen, total = console(), part.total
    for title, name in (("First-pass yield", "first_pass"), ("Final yield", "final")):
        screen.print(
            f"  {title:17}{percent(total[f'{name}_yield']):>8}  {wording.interval(total, name)}"
        )
    if grades := wording.grades(part.grades):
        screen.print(f"  {grades}")
    screen.print(f"  {wording.retests(total)} {wording.errors(total)}\n")
    for finding in (found := findings(part)):
        screen.print(f"  ! {finding}", style="yellow")
    screen.print(end="\n" if found else "")
    _table(
        ("First failure", "Units", "Share"),
        (
            (wording.cause(row["check"]), row["units"], percent(row["share"]))
            for row in part.first_failures.head(_MOST_ROWS).to_dict("records")
        ),
    )
    _table(
        ("Weakest check", "n", "Mean", "Cpk", "Ppk", "By percentiles"),
        (
            (
                label(row),
                row["n"],
                engineering(row["mean"], row["unit"]),
                figure(row["cpk"]),
                figure(row["ppk"]),
                figure(row["percentile_ppk"]) + " (not normal)" * (row["normal"] is False),
            )
            for row in part.weakest_in_brief.head(_MOST_ROWS).to_dict("records")
        ),
    )
    if caution := too_few_readings(part):
        screen.print(f"  {caution}\n")
    if saving := wording.saving(part.sampling):
        screen.print(f"  {saving}\n")
    if by:
        _table(
            (", ".join(by), "Units", "First pass", "Final", "Errors"),
            (
                (
                    ", ".join(wording.group(row[name]) for name in by),
                    row["units"],
                    percent(row["first_pass_yield"]),
                    percent(row["final_yield"]),
                    row["errors"],
                )
                for row in part.groups.to_dict("records")
            ),
        )


def show_study(found: pd.Series) -> None:
    screen = console()
    sizes = (counted(found[f"{noun}s"], noun) for noun in ("part", "appraiser", "trial"))
    screen.print(f"Gauge R&R {_percent(found['percent_grr'])}: {_judgement(found)}", style="bold")
    screen.print(f"  {', '.join(sizes)}; distinct categories (ndc): {figure(found['ndc'], 0)}")
    if pd.notna(found["p_interaction"]):
        fate = "pooled with repeatability" if found["pooled"] else "part of reproducibility"
        screen.print(f"  The interaction has p = {found['p_interaction']:.3f}, and is {fate}.")
    if pd.notna(found["percent_tolerance"]):
        screen.print(f"  The gauge takes {_percent(found['percent_tolerance'])} of the tolerance.")
    screen.print()
    _table(
        ("ANOVA", "DF", "SS", "MS", "F", "p"),
        (
            (
                row["source"].capitalize(),
                row["df"],
                *(wording.quantity(row[name], "", 6) for name in ("ss", "ms")),
                figure(row["f"]),
                figure(row["p"], 3),
            )
            for row in anova_table(found).to_dict("records")
        ),
    )
    sources = (
        ("Repeatability (EV)", "repeatability", "ev"),
        ("Reproducibility (AV)", "reproducibility", "av"),
        ("Gauge R&R", "grr", "grr"),
        ("Parts (PV)", "part", "pv"),
    )
    _table(
        ("Source", "σ", "Study variation"),
        (
            (
                title,
                wording.quantity(found[f"var_{name}"] ** 0.5, ""),
                _percent(found[f"percent_{short}"]),
            )
            for title, name, short in sources
        ),
    )


def show_station_study(found: pd.DataFrame) -> None:
    _table(
        ("Check", "Chips × appraisers\n× trials", "GRR", "Of tolerance", "ndc"),
        (
            (
                label(row),
                row["note"] or f"{row['parts']} × {row['appraisers']} × {row['trials']}",
                _percent(row["percent_grr"]),
                _percent(row["percent_tolerance"]),
                figure(row["ndc"], 0),
            )
            for row in found.to_dict("records")
        ),
    )
    console().print(f"Under {_GOOD_GRR} % is good, and over {_WORST_GRR} % is not acceptable.")


def _judgement(found: pd.Series) -> str:
    if pd.isna(found["ndc"]):
        return "repeated readings never differ, so the gauge's resolution may be too coarse"
    if found["percent_grr"] > _WORST_GRR:
        return f"not acceptable (over {_WORST_GRR} %)"
    if found["percent_grr"] < _GOOD_GRR:
        return f"good (under {_GOOD_GRR} %)"
    few = f", and ndc is under {_LEAST_NDC}" if found["ndc"] < _LEAST_NDC else ""
    return f"marginal ({_GOOD_GRR} to {_WORST_GRR} %){few}"


def _percent(value: float) -> str:
    return percent(value / 100, 2)


def _table(headings: tuple[str, ...], rows: Iterable[tuple[object, ...]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 2))
    for place, heading in enumerate(headings):
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    if table.rows:
        console().print(table, "")
