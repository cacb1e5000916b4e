"""A station folder, and where things are in it."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from msgspec.structs import replace

import ccd_station
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.station import StationConfig, load_station_config
from ccd_station.config.toml_file import LARGEST_BYTES, convert, overlay, read_limited, read_toml
from ccd_station.config.trace import TRACE_FILE, DatasheetTrace
from ccd_station.errors import RefusedError, suggestion

PART_FILE = "part.toml"
# A folder of a plan whose tests run only when an engineer names them.
EXPERIMENTS = "experiments"


@dataclass(frozen=True)
class StationFolder:
    root: Path
    # What --config puts in the place of station.toml.
    chosen_config: Path | None = None

    @classmethod
    def starter(cls) -> "StationFolder":
        """The plans and limits that we ship: beside the package, or the checkout's own."""
        package = Path(ccd_station.__file__).parent
        return cls(package / "starter" if (package / "starter").is_dir() else package.parents[1])

    @classmethod
    def locate(cls, given: Path | None, or_starter: bool) -> "StationFolder":
        folder = cls((given or Path.cwd()).resolve())
        if folder.plans.is_dir():
            return folder
        if given is None and or_starter:
            return cls.starter()
        raise RefusedError(
            f"{folder.root} is not a station folder, as it has no testplans; make one with "
            "`ccd-station init DIR` and name it with --station, or try --sim"
        )

    @property
    def plans(self) -> Path:
        return self.root / "testplans"

    @property
    def limits(self) -> Path:
        return self.root / "limits"

    @property
    def config_file(self) -> Path:
        return self.chosen_config or self.root / "station.toml"

    @property
    def parts(self) -> list[str]:
        return sorted(file.parent.name for file in self.plans.glob(f"*/{PART_FILE}"))

    def parts_for(self, config: StationConfig) -> list[str]:
        """The parts that have the kind of fixture that a station chooses."""
        name = f"fixture.{config.fixture}.toml"

        def fits(part: str) -> bool:
            try:
                return any((home / name).exists() for home in self.lineage(part))
            except RefusedError:
                return True  # Its fault is told when it is loaded, and keeps no other from use.

        return list(filter(fits, self.parts)) if config.fixture else self.parts

    def part_named(self, text: str) -> str:
        """A part's folder name, given in any letter case."""
        wanted = text.strip().replace("µ", "u").replace("μ", "u").lower()
        for name in self.parts:
            if name.lower() == wanted:
                return name
        raise RefusedError(
            f"{self.plans}: there is no part {text[:64]!r}; choose from {', '.join(self.parts)}"
        )

    def lineage(self, part: str) -> list[Path]:
        """A part's folder, then that of the part it `extends`, and so on."""
        folders = [self.plans / part]
        while base := _base_of(file := folders[-1] / PART_FILE, read_limited(file, LARGEST_BYTES)):
            if base not in self.parts or self.plans / base in folders:
                others = [name for name in self.parts if self.plans / name not in folders]
                raise RefusedError(
                    f"{folders[-1] / PART_FILE}: cannot extend {base}; "
                    + suggestion(str(base), others)
                )
            folders.append(self.plans / base)
        return folders

    def bench_plans(self, part: str) -> dict[str, str]:
        """For each fixture.NAME.toml that has a plan of its own, that plan's folder: NAME_plan."""
        kinds = (each.name.removesuffix("_plan") for each in (self.plans / part).glob("*_plan"))
        return {
            kind: f"{kind}_plan"
            for kind in kinds
            if any((home / f"fixture.{kind}.toml").exists() for home in self.lineage(part))
        }

    def load_part(self, name: str, config: StationConfig | None = None) -> tuple[Part, Fixture]:
        """A part, and its fixture as a station with this configuration has it."""
        config, folders = config or StationConfig(), self.lineage(name)
        part_file = folders[0] / PART_FILE
        part = convert(_merged(folders, PART_FILE), Part, part_file)
        _refuse(part_file, part.problems())
        fixture_file = folders[0] / ".".join(filter(None, ("fixture", config.fixture, "toml")))
        if config.fixture and not any((f / fixture_file.name).exists() for f in folders):
            raise RefusedError(
                f'{fixture_file} does not exist, which fixture = "{config.fixture}" asks for; '
                "write one, or remove `fixture` from station.toml"
            )
        wiring = _merged(folders, fixture_file.name)
        if base := wiring.pop("extends", ""):
            wiring = overlay(_merged(folders, str(base)), wiring)
        fixture = _on_outputs_of(config, convert(wiring, Fixture, fixture_file))
        _refuse(fixture_file, fixture.problems(part))
        return part, fixture

    def load_trace(self, name: str, part: Part) -> DatasheetTrace:
        """A part's own trace, or that of the part it extends. It need not have one."""
        for file in (home / TRACE_FILE for home in self.lineage(name)):
            if file.exists():
                trace = convert(read_toml(file), DatasheetTrace, file)
                _refuse(file, trace.problems(part))
                return trace
        return DatasheetTrace()

    def plan_sha256(self, part: str) -> str:
        """A digest of all the station's own code and data that a part's plan can run."""
        shared = [*self.root.glob("conftest.py"), *self.plans.glob("*.py")]
        own = (
            file
            for folder in self.lineage(part)
            for file in folder.rglob("*")
            if file.suffix in (".py", ".toml") and EXPERIMENTS not in file.relative_to(folder).parts
        )
        files = {file.relative_to(self.root).as_posix(): file for file in (*shared, *own)}
        digest = hashlib.sha256()
        for name, file in sorted((files | self._own_drivers()).items()):
            # Line endings are left out, so that Windows and Linux checkouts agree.
            content = file.read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name}\0{len(content)}\0".encode() + content)
        return digest.hexdigest()

    def _own_drivers(self) -> dict[str, Path]:
        # A configuration or a driver that cannot be loaded is refused where it is used.
        with suppress(RefusedError):
            files = _drivers_of(self.config_file, read_limited(self.config_file, LARGEST_BYTES))
            return {name: file for name, file in files.items() if file.is_file()}
        return {}


@lru_cache(maxsize=8)
def _drivers_of(config_file: Path, _content: bytes) -> dict[str, Path]:
    """By instrument, since a file's path differs from one computer to the next."""
    return {
        f"instruments.{name}": file
        for name, instrument in load_station_config(config_file).instruments.items()
        if (file := Path(instrument.driver.rpartition(":")[0])).suffix == ".py"
    }


def _on_outputs_of(config: StationConfig, fixture: Fixture) -> Fixture:
    rails = dict(fixture.rails)
    for rail, wiring in fixture.rails.items():
        supply = config.instruments.get(wiring.supply)
        if supply is not None and wiring.output <= len(supply.outputs):
            rails[rail] = replace(wiring, output=supply.outputs[wiring.output - 1])
    return replace(fixture, rails=rails)


@lru_cache(maxsize=32)
def _base_of(file: Path, _content: bytes) -> object:
    """Asked at each button, so a file is parsed again only once its content has changed."""
    return read_toml(file).get("extends")


def _merged(folders: list[Path], name: str) -> dict[str, Any]:
    files = [folder / name for folder in reversed(folders) if (folder / name).exists()]
    merged: dict[str, Any] = {}
    for file in files or [folders[0] / name]:
        merged = overlay(merged, read_toml(file))
    return merged


def _refuse(file: Path, problems: Iterable[str]) -> None:
    if lines := [f"{file}: {problem}" for problem in problems]:
        raise RefusedError("\n".join(lines))
