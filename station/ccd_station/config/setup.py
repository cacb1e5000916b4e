"""What to test, and the unit to test: the same for the operator's button and for pytest."""

import re
from pathlib import Path
from typing import Literal

from msgspec import Struct, field

from ccd_reports.index import Indexed
from ccd_reports.record import Event, Measurement, RunType
from ccd_station.config import sites
from ccd_station.config.folder import StationFolder
from ccd_station.config.stages import STAGE_NAME
from ccd_station.config.station import StationConfig, require_addresses
from ccd_station.errors import RefusedError, suggestion

DEFAULT_STAGE = "final"


class Chips(Struct, frozen=True):
    """What a simulated bench puts in the socket."""

    settings: dict[str, float] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    defect_rate: float = 0.0

    def describe(self) -> str:
        """Empty for good chips."""
        settings = (f"{name}={value:g}" for name, value in self.settings.items())
        sown = [f"defects={self.defect_rate:g}"] if self.defect_rate else []
        return ", ".join((*self.faults, *settings, *sown))

    @classmethod
    def parse(cls, settings: list[str], faults: list[str], defect_rate: float) -> "Chips":
        values = {}
        for name, text in parse_pairs("--sim-set", settings).items():
            if not re.fullmatch(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", text):
                raise RefusedError(f"--sim-set {name}={text}: give a plain number, in base units")
            values[name] = float(text)
        if not 0 <= defect_rate <= 1:
            raise RefusedError(f"--sim-defects {defect_rate}: give a fraction from 0 to 1")
        return cls(values, tuple(faults), defect_rate)


class Setup(Struct, frozen=True, kw_only=True):
    station: Path
    part: str
    results: Path
    stage: str = DEFAULT_STAGE
    config_file: Path | None = None
    limits_file: Path | None = None
    run_type: RunType = "production"
    # Serve a simulated bench for this run alone, paced by the wall clock or not.
    sim: bool = False
    sim_realtime: bool = False
    # Tell the wire traffic as it happens.
    wire_trace: bool = False
    # A handler loads the chips, and not a person.
    by_handler: bool = False
    # Each chip is tested again and again, as for a gauge study.
    repeats: bool = False
    # The socket to use, of a bench that has several; and how many a simulated bench is to have.
    site: int = 0
    site_count: int = 0

    @classmethod
    def resolve(
        cls,
        part: str | None,
        *,
        station: Path | None = None,
        config: Path | None = None,
        limits: Path | None = None,
        results: Path | None = None,
        stage: str = DEFAULT_STAGE,
        run_type: RunType = "production",
        sim: bool = False,
        sim_realtime: bool = False,
        wire_trace: bool = False,
        repeats: bool = False,
        site: int | None = None,
        site_count: int | None = None,
    ) -> "Setup":
        """Fill in the defaults of the command line's options. With no part, any one will do."""
        folder = StationFolder.locate(station, or_starter=sim or config is not None)
        if not folder.parts:
            raise RefusedError(
                f"{folder.plans} holds no part; add one with `ccd-station new-part`, or name "
                "another --station"
            )
        if not re.fullmatch(STAGE_NAME, stage):
            raise RefusedError(f"--stage {stage[:64]!r}: use up to 32 letters, digits, _ and -")
        borrowed = station is None and folder.root != Path.cwd().resolve()
        home = Path.cwd() if borrowed else folder.root
        return cls(
            station=folder.root,
            part=folder.parts[0] if part is None else folder.part_named(part),
            results=(results or home / "results").absolute(),
            stage=stage.lower(),
            config_file=config and config.absolute(),
            limits_file=limits and limits.absolute(),
            run_type="engineering" if limits and run_type == "production" else run_type,
            sim=sim,
            sim_realtime=sim_realtime,
            wire_trace=wire_trace,
            repeats=repeats,
            site=site or 0,
            site_count=site_count or 0,
        )

    @property
    def folder(self) -> StationFolder:
        return StationFolder(self.station, self.config_file)

    @property
    def config_path(self) -> Path:
        return self.folder.config_file

    @property
    def golden_stage(self) -> str:
        """A stage of its own keeps the golden chip out of yield, even in a simulated run."""
        return f"golden-{self.stage}"

    def run_type_on(self, config: StationConfig) -> RunType:
        return "simulated" if self.sim or config.simulator else self.run_type

    def site_numbers(self) -> tuple[int, ...]:
        """The sites to use: the one that was chosen, or all that are on. One socket has none."""
        config = self.load_config(addressed=False)
        return (config.site,) if config.site else sites.site_numbers(config)

    def load_config(self, addressed: bool = True) -> StationConfig:
        """That of the chosen site, or with none chosen that of the whole bench."""
        path, config = self.config_path, self._read_config()
        config = sites.with_site_count(config, self.site_count, self.sim)
        if addressed and not self.sim:
            require_addresses(config, path)
        return sites.chosen_site(config, self.site, path) if self.site else config

    def _read_config(self) -> StationConfig:
        if self.config_file is None and not self.config_path.exists():
            if self.sim:
                return StationConfig("simulator")
            raise RefusedError(
                f"{self.config_path} does not exist; `ccd-station init` writes one to fill in, "
                "or try --sim"
            )
        config = sites.load_bench(self.config_path)
        for part in config.golden.keys() - set(self.folder.parts):
            hint = suggestion(part, self.folder.parts)  # A misspelt part would go unchecked.
            raise RefusedError(
                f"{self.config_path}: [golden.{part}]: there is no such part; {hint}"
            )
        return config


class Unit(Struct, frozen=True):
    serial: str
    lot: str = ""
    operator: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    # What the record should tell of the unit's admission, such as a policy that was overridden.
    events: tuple[Event, ...] = ()
    chips: Chips = Chips()
    # The golden chip is checked against its stored values, or they are learnt from it.
    golden: Literal["", "check", "learn"] = ""
    # The stored values that a check of the golden chip compares with.
    golden_values: tuple[Measurement, ...] = ()
    # Its attempts at other stations, or under another spelling of its serial.
    elsewhere: tuple[Indexed, ...] = ()


def parse_pairs(option: str, pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise RefusedError(f"{option} {pair[:80]!r}: write it as NAME=VALUE")
    return dict(pair.split("=", 1) for pair in pairs)
