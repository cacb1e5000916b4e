"""`ccd-station wiring`."""

import json
from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import load_station_config


def wiring(
    part: Annotated[str, typer.Argument(help="The part, in any letter case.")],
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
) -> None:
    """Print what a technician needs to build a part's fixture, as Markdown."""
    from ccd_station.engineering.wiring import as_markdown, sections

    folder = StationFolder.locate(station, or_starter=True)
    file = config or folder.config_file
    chosen = load_station_config(file) if config or file.exists() else None
    facts, fixture = folder.load_part(folder.part_named(part), chosen)
    found = list(sections(facts, fixture))
    if as_json:
        tables = [section._asdict() for section in found]
        print(json.dumps({"part": facts.title, "fixture_id": fixture.id, "sections": tables}))
    else:
        title = f"# Fixture {fixture.id}, for the {facts.title}"
        print(title, *map(as_markdown, found), sep="\n\n")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Engineering")(wiring)
