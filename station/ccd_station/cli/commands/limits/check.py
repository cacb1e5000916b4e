"""`ccd-station limits check`."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ccd_reports.record import LEAST_UNCERTAINTY_RATIO, Measurement
from ccd_reports.units import engineering, window
from ccd_station.cli import options
from ccd_station.cli.commands.limits.inputs import PartOfTable, Table, station_of
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup, Unit


def check(
    file: Table,
    part: PartOfTable = None,
    uncertainty: Annotated[
        bool,
        typer.Option("--uncertainty", help="Also compare each row's window with its uncertainty."),
    ] = False,
    station: options.Station = None,
    config: options.Config = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a table against its part and its plan.

    It needs no bench. The exit status is 2 if the station would refuse the table.
    """
    from ccd_station.limits.reader import read_table, with_grades
    from ccd_station.limits.revisions import production_conflict
    from ccd_station.runner.session_process import SessionProcess

    folder = station_of(file, station)
    part = folder.part_named(part) if part else _part_of(file, folder)
    if part is None:
        warnings = [
            "No part is known for this table, so its pins and names are unchecked; give --part."
        ]
        ratios = []
    else:
        with tempfile.TemporaryDirectory() as scratch:
            setup = Setup.resolve(
                part,
                station=folder.root,
                config=config,
                limits=file,
                results=Path(scratch),
                sim=True,
            )
            session = SessionProcess(setup)
            try:
                warnings = list(session.await_ready().warnings)
            finally:
                session.close()
            ratios = _uncertainty_ratios(setup) if uncertainty else []
    table = with_grades(read_table(file), folder.limits)
    if conflict := production_conflict(table, folder.root / "results"):
        warnings.append(f"production would refuse {conflict}")
    warnings += [
        f"{m.label}: {ratio:.2f} to 1 is below 4 to 1; widen the window or add a guard band"
        for m, ratio in ratios
        if ratio < LEAST_UNCERTAINTY_RATIO and (m.guard or 0) < (m.uncertainty or 0)
    ]
    counts = {a: sum(row.action == a for row in table.rows) for a in ("judge", "log", "off")}
    if as_json:
        rows = [{**vars(row), "accepted": row.accepted} for row in table.rows]
        facts = {"part": part, "revision": table.revision, "sha256": table.sha256}
        listed = [{"check": m.label, "ratio": r, "uncertainty": m.uncertainty} for m, r in ratios]
        print(json.dumps({**facts, "warnings": warnings, "rows": rows, "uncertainty": listed}))
        return
    for m, ratio in ratios:
        band = f"± {engineering(m.uncertainty or 0, m.unit, 2)} in {window(m.low, m.high, m.unit)}"
        print(f"{ratio:10.1f} to 1  {m.label:40} {band}{', guarded' * bool(m.guard)}")
    for warning in warnings:
        print(f"Warning: {warning}")
    rows_are = f"{counts['judge']} judged, {counts['log']} logged and {counts['off']} off"
    print(f"{file}: OK for {part or 'any part'}, revision {table.revision or 'empty'}: {rows_are}.")


def _part_of(file: Path, folder: StationFolder) -> str | None:
    """The part that a file's name begins with, or else the one whose table it is most like."""
    from ccd_station.limits.reader import names_in, table_path

    named = [part for part in folder.parts if file.name.lower().startswith(part.lower())]
    if named:
        return max(named, key=len)
    ours = names_in(file)
    tables = {part: table_path(folder.limits, part, "final") for part in folder.parts}
    theirs = {part: names_in(path) for part, path in tables.items() if path.exists()}
    likeness = {
        part: len(ours & names) / len(ours | names) for part, names in theirs.items() if names
    }
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best if best and likeness[best] > 0.7 else None


def _uncertainty_ratios(setup: Setup) -> list[tuple[Measurement, float]]:
    """Each row's worst pin, from one simulated unit: the drivers state the same on any bench."""
    from ccd_station.runner.runner import Runner

    with Runner(setup) as runner:
        record = runner.test(Unit("UNCERTAINTY"), more=False).record
    if not record.verdict.judged or any(row.why == "not reached" for row in record.untested):
        print(f"Warning: not every row was measured: {record.reason}", file=sys.stderr)
    worst = {}
    rated = [(ratio, m) for m in record.measurements if (ratio := m.uncertainty_ratio) is not None]
    for ratio, m in sorted(rated, key=lambda pair: -pair[0]):
        worst[m.name, m.corner, m.low, m.high] = m, ratio
    return sorted(worst.values(), key=lambda pair: -pair[1])
