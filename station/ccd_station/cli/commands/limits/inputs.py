"""The arguments that the `limits` commands share, and the results that they select."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError

if TYPE_CHECKING:
    import pandas as pd

    from ccd_station.limits.table import LimitTable


Table = Annotated[Path, typer.Argument(help="A limit table: CSV or xlsx.")]
Source = Annotated[str, typer.Argument(help="A results folder, CSV, STDF file or database URL.")]
PartOfTable = Annotated[
    str | None, typer.Option("--part", help="The part, for when the station cannot tell.")
]
Lot = Annotated[str | None, typer.Option(help="Only this lot.")]


def station_of(table: Path, given: Path | None) -> StationFolder:
    """The station that was named, or that the table lies in, or else the current one."""
    homes = (home for home in table.resolve().parents[1:3] if (home / "testplans").is_dir())
    return StationFolder.locate(given or next(homes, None), True)


def judged_rows(
    source: str, part: str | None, lot: str | None, stage: str, table: "LimitTable | None"
) -> "pd.DataFrame":
    """One part's judged attempts at one stage: production ones, or else simulated ones."""
    from ccd_reports.analysis.population import of_run_type
    from ccd_station.cli.sources import load_rows

    select = partial(load_rows, [source], part=[part] if part else None, lot=[lot] if lot else None)
    rows = select(stage=stage)
    if rows.empty and (stages := sorted(set(select()["stage"]))):
        raise RefusedError(f"The stage is {' or '.join(stages)}, not {stage}; give --stage.")
    rows = of_run_type(rows[rows["verdict"].isin(["PASS", "FAIL"])], None)
    parts = sorted(set(rows["part"]))
    named = [name for name in parts if table and table.path.name.lower().startswith(name.lower())]
    if not parts:
        raise RefusedError(
            f"There is no judged {stage} attempt there; check --part, --lot and --stage."
        )
    if len(parts) > 1 and not named:
        raise RefusedError(f"The results hold {', '.join(parts)}; choose one with --part.")
    return rows[rows["part"].isin([max(named or parts, key=len)])]
