"""The files that `init` gives a station folder, and the stamp that remembers them as given."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path

import ccd_station
from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError

Files = Mapping[str, bytes]
"""Contents by path within a station folder, with forward slashes."""

STAMP = ".shipped.zip"
# What every folder was given that was made before there were stamps.
_UNSTAMPED = Path(__file__).with_name("unstamped.zip")
_LARGEST_BYTES = 50_000_000


def shipped_files() -> Files:
    starter, templates = StationFolder.starter(), Path(ccd_station.__file__).parent / "templates"
    files = {f.name: f for f in (*templates.glob("station*.toml"), templates / "pytest.ini")}
    for file in (*starter.plans.rglob("*"), *starter.limits.rglob("*")):
        if file.is_file() and "__pycache__" not in file.parts:
            files[file.relative_to(starter.root).as_posix()] = file
    return {name: file.read_bytes() for name, file in sorted(files.items())}


def read_stamp(root: Path) -> Files:
    stamp = root / STAMP
    try:
        with zipfile.ZipFile(stamp if stamp.exists() else _UNSTAMPED) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_BYTES:
                raise zipfile.BadZipFile("it unpacks to far too much")
            files = {name: archive.read(name) for name in archive.namelist()}
        if any(not (root / name).resolve().is_relative_to(root.resolve()) for name in files):
            raise zipfile.BadZipFile("it names a file outside the folder")
    except (zipfile.BadZipFile, OSError, EOFError) as error:
        raise RefusedError(
            f"{stamp} is damaged ({error}), so your edits cannot be told from ours; restore it "
            "from a backup of the station folder"
        ) from None
    return files


def stamp_of(files: Files) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in sorted(files.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
