"""`ccd-station new-part`."""

import re
import shutil
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import ccd_station
from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import StationConfig, load_station_config
from ccd_station.errors import RefusedError


class BusKind(StrEnum):
    SPI = "spi"
    I2C = "i2c"
    THREE_WIRE = "three-wire"


# For each bus: its title, the simulator's port, and each input's adapter line and idle level.
_BUSES = {
    BusKind.SPI: ("SPI", "SpiPort", {"CS": (3, "true"), "SCLK": (0, "false"), "SDI": (1, "false")}),
    BusKind.I2C: ("I²C", "I2cPort", {"SCL": (0, "true"), "SDA": (1, "true")}),
    BusKind.THREE_WIRE: (
        "a three-wire bus",
        "SerialPort",
        {"SEN": (3, "true"), "SCLK": (0, "false"), "SDATA": (1, "false")},
    ),
}
# Windows keeps these for devices, and the limits folder keeps one for the bins.
_RESERVED = r"con|prn|aux|nul|com\d|lpt\d|bins"


def new_part(
    name: Annotated[str, typer.Argument(help="The part's name, such as AD9945.")],
    bus: Annotated[BusKind, typer.Option(help="How the chip is programmed.")] = BusKind.SPI,
    station: options.Station = None,
) -> None:
    """Add a part of your own, starting from a working example."""
    folder, part = StationFolder.locate(station, or_starter=False), name.lower()
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", name) or re.fullmatch(_RESERVED, part):
        raise RefusedError(
            f"{name[:64]!r} cannot name a part; use up to 32 letters, digits, _ and -, "
            "and no reserved word"
        )
    home = folder.plans / part
    tables = [path for path in folder.limits.rglob("*.*") if path.stem.lower() == part]
    for path in (*(p for p in folder.plans.iterdir() if p.name.lower() == part), *tables):
        raise RefusedError(f"{path} exists already; choose another name, or remove it")
    file = folder.config_file
    config = load_station_config(file) if file.exists() else StationConfig()
    by_hand = bool(config.instruments) and not config.has("switch")
    texts = _render(name, bus, "hand" if by_hand else "matrix")
    table = texts.pop("limits.csv")
    files = {home / each: text for each, text in texts.items()}
    files[folder.limits / f"{part}.csv"] = table
    if config.fixture:
        files[home / f"fixture.{config.fixture}.toml"] = 'extends = "fixture.toml"\n'
        files[folder.limits / config.fixture / f"{part}.csv"] = table
    try:
        for path, text in files.items():
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        shutil.rmtree(home, ignore_errors=True)
        raise RefusedError(
            f"{error.filename}: cannot be written ({error.strerror}); check its permissions"
        ) from None
    print("Made:", *(f"  {path.relative_to(folder.root).as_posix()}" for path in files), sep="\n")
    print(f"Try it:\n  ccd-station run --sim --part {part} --serial SN1")
    print("Put your datasheet's ratings in part.toml before you test a real chip.")


def _render(title: str, bus: BusKind, router: str) -> dict[str, str]:
    import jinja2

    bus_title, port, inputs = _BUSES[bus]
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(ccd_station.__file__).parent / "templates/new_part"),
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["quoted"] = lambda names: ", ".join(f'"{name}"' for name in names)
    facts = {
        "title": title.upper() if title.islower() else title,
        "name": title.lower(),
        "bus": bus.value,
        "router": router,
        "bus_title": bus_title,
        "port": port,
        "inputs": inputs,
        "bus_pins": [*inputs, *["SDO"] * (bus == BusKind.SPI)],
        "reads": bus != BusKind.THREE_WIRE,
    }
    names = ("part.toml", "fixture.toml", "test_dc.py", "model.py", "limits.csv")
    return {name: templates.get_template(f"{name}.j2").render(facts) for name in names}


def register(app: typer.Typer) -> None:
    app.command()(new_part)
