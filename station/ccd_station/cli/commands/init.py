"""`ccd-station init`."""

from pathlib import Path
from typing import Annotated

import typer

from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError


def init(folder: Annotated[Path, typer.Argument(help="The folder to make.")]) -> None:
    """Make a station folder, with the shipped plans and limit tables."""
    from ccd_station.engineering.upgrade.shipped import STAMP, shipped_files, stamp_of

    files = shipped_files()
    tops = dict.fromkeys(name.partition("/")[0] for name in files)
    if taken := [name for name in tops if (folder / name).exists()]:
        raise RefusedError(f"{folder} already has {', '.join(taken)}; choose a new folder")
    try:
        for name, content in {**files, STAMP: stamp_of(files)}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise RefusedError(
            f"{folder}: cannot be written ({error.strerror}); choose another"
        ) from None
    print(f"Made a station in {folder.resolve()}. From there:")
    print(f"  ccd-station run --sim --part {StationFolder(folder).parts[0]} --serial SN0001")
    print("For a real bench, fill in the addresses in station.toml.")


def register(app: typer.Typer) -> None:
    app.command()(init)
