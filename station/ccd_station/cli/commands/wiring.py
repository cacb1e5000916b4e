"""`ccd-station wiring`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.sites import chosen_site, load_bench, site_numbers, with_site_count
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError


class Format(StrEnum):
    MARKDOWN = "markdown"
    BOM = "bom"
    SPICE = "spice"
    SVG = "svg"


def wiring(
    part: Annotated[str, typer.Argument(help="The part, in any letter case.")],
    form: Annotated[
        Format,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="The connections, the parts list as CSV, a deck for ngspice, or a drawing.",
        ),
    ] = Format.MARKDOWN,
    out: Annotated[Path | None, typer.Option(help="Write this file instead of printing.")] = None,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    site: options.Site = None,
    sites: options.Sites = None,
) -> None:
    """Print the connections, parts list or drawing of a fixture."""
    from ccd_reports.durable import write_atomically

    folder = StationFolder.locate(station, or_starter=True)
    file = config or folder.config_file
    chosen = load_bench(file) if config or file.exists() else StationConfig()
    chosen = with_site_count(chosen, sites or 0, is_simulated=True)
    chosen = chosen_site(chosen, site or min(site_numbers(chosen), default=1), file)
    text = _described(folder, folder.part_named(part), chosen, form, as_json)
    if out is None:
        print(text, end="")
        return
    # Excel needs the byte-order mark to show µ and Ω.
    encoding = "utf-8-sig" if form == Format.BOM and not as_json else "utf-8"
    try:
        write_atomically(out, text.encode(encoding))
    except OSError as error:
        raise RefusedError(f"{out} cannot be written ({error.strerror}); name another") from None
    print(f"Wrote {out}")


def _described(
    folder: StationFolder, name: str, config: StationConfig, form: Format, as_json: bool
) -> str:
    from ccd_station.engineering.schematic.circuit import design
    from ccd_station.engineering.schematic.deck import Deck, most_supply_amps
    from ccd_station.engineering.schematic.drawing import Drawing
    from ccd_station.engineering.schematic.parts_list import as_csv, parts_list
    from ccd_station.engineering.site_wiring import site_sections
    from ccd_station.engineering.wiring import as_markdown, sections

    part, fixture = folder.load_part(name, config)
    content: dict[str, object]
    if form == Format.BOM:
        lines = parts_list(design(part, fixture))
        text, content = as_csv(lines), {"parts": [line._asdict() for line in lines]}
    elif form == Format.SPICE:
        text = Deck(design(part, fixture), most_supply_amps(folder, name, part)).text()
        content = {"deck": text}
    elif form == Format.SVG:
        text = Drawing(part, fixture).svg()
        content = {"drawing": text}
    else:
        has_generator = config.has("generator") or not config.instruments
        has_relay_board = any("NUMATO" in e.model.upper() for e in config.instruments.values())
        slots = config.sites[str(config.site)].slots if config.site else ()
        found = list(sections(part, fixture, has_generator, has_relay_board, slots))
        found += site_sections(config, fixture)
        title = f"# Fixture {fixture.id}, for the {part.title}"
        title += f", in site {config.site}" if config.site else ""
        text = "\n\n".join((title, *map(as_markdown, found))) + "\n"
        content = {"sections": [section._asdict() for section in found]}
    if as_json:
        return json.dumps({"part": part.title, "fixture_id": fixture.id, **content}) + "\n"
    return text


def register(app: typer.Typer) -> None:
    app.command()(wiring)
