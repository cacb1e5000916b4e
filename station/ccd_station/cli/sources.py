"""What the commands that analyse results share: their sources, filters and warnings."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ccd_reports.record import RunType
from ccd_station.config.folder import StationFolder
from ccd_station.config.policy import Policy
from ccd_station.config.toml_file import convert, read_toml

if TYPE_CHECKING:
    from pandas import DataFrame

    from ccd_reports.sources.notes import Notes

_PANEL = "Filters"
_WHEN = "(2025-03-31) or time (2025-03-31T14:00), in UTC."

Sources = Annotated[
    list[str],
    Argument(metavar="SOURCE", help="A results folder, CSV, STDF, Parquet or database URL."),
]
Parts = Annotated[
    list[str] | None, Option("--part", help="Only this part. May repeat.", rich_help_panel=_PANEL)
]
Stage = Annotated[str | None, Option("--stage", help="Only this stage.", rich_help_panel=_PANEL)]
Lots = Annotated[
    list[str] | None, Option("--lot", help="Only this lot. May repeat.", rich_help_panel=_PANEL)
]
Since = Annotated[
    str | None, Option("--since", help=f"From this date {_WHEN}", rich_help_panel=_PANEL)
]
Until = Annotated[
    str | None, Option("--until", help=f"Through this date {_WHEN}", rich_help_panel=_PANEL)
]
OfRunType = Annotated[
    RunType | None, Option("--run-type", help="Only runs of this type.", rich_help_panel=_PANEL)
]
SerialsPerLot = Annotated[
    bool | None,
    Option(
        "--serials-per-lot/--unique-serials",
        help="Whether serials restart with each lot. Default: as the station's policy says.",
        show_default=False,
    ),
]


@contextmanager
def noted() -> Iterator["Notes"]:
    """Shows the progress of a long read, and afterwards names the damaged files."""
    from ccd_reports.loading import warnings_of
    from ccd_reports.sources.notes import Notes
    from ccd_station.cli.progress import console

    with Notes(progress=None) as notes:
        yield notes
    for warning in warnings_of(notes):
        console(stderr=True).print(f"Warning: {warning}")


def serials_restart(sources: list[str], asked: bool | None) -> bool:
    """Unless asked, follow the station.toml that holds a results folder, or the one here."""
    if asked is not None:
        return asked
    for folder in (*(Path(source).absolute().parent for source in sources), Path()):
        file = StationFolder(folder).config_file
        with suppress(OSError):  # A URL may make no path.
            if file.is_file():
                policy = convert(read_toml(file).get("policy", {}), Policy, file)
                return policy.serials_restart_each_lot
    return False


def load_rows(
    sources: list[str],
    *,
    part: list[str] | None = None,
    stage: str | None = None,
    lot: list[str] | None = None,
    since: str | None = None,
    until: str | None = None,
    serials_per_lot: bool | None = None,
) -> "DataFrame":
    from ccd_reports.loading import load_selected
    from ccd_reports.sources.selection import Selection

    selection = Selection.of(part or None, stage, lot or None, since, until)
    with noted() as notes:
        return load_selected(sources, selection, serials_restart(sources, serials_per_lot), notes)


def json_records(frame: "DataFrame") -> list[dict[str, Any]]:
    """A blank is null, and numbers keep their full precision."""
    cells = frame.astype(object).where(frame.notna() & ~frame.isin([math.inf, -math.inf]), None)
    return [{str(name): cell for name, cell in row.items()} for row in cells.to_dict("records")]


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False, default=str))
