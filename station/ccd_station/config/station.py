"""station.toml: the station's name, instruments and policy."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from ccd_station.config.handler import HandlerConfig
from ccd_station.config.line import CalibrationConfig, DatabaseConfig, GoldenConfig, HooksConfig
from ccd_station.config.policy import Policy
from ccd_station.config.stages import STAGE_NAME, Stage
from ccd_station.config.toml_file import Strict, convert, read_toml
from ccd_station.errors import RefusedError, suggestion

BASIC_ROLES = ("dmm", "smu", "supply", "switch", "scope", "generator")
"""An instrument with just one of these names must serve that role."""
ROLES = (*BASIC_ROLES, "chamber", "lcr")
_LINK_KEYS = (
    *("backend", "timeout_s", "read_termination", "write_termination", "pause_s"),
    *("baud_rate", "data_bits", "stop_bits", "parity", "flow_control", "prologix", "release_port"),
)
# Records use these for other things than instruments.
_RESERVED_NAMES = ("adapter", "fixture", "simulator", "plan", "disk", "waiting")
Termination = Literal["\n", "\r", "\r\n"]


class InstrumentConfig(Strict, frozen=True, omit_defaults=True):
    """A key of the link that is left out takes the driver's default."""

    model: str = ""
    address: str = ""
    timeout_s: Annotated[float, Meta(gt=0, le=600)] | None = None
    backend: str = "@py"
    baud_rate: Annotated[int, Meta(gt=0)] | None = None
    # The station's own driver, as FILE.py:Class or package.module:Class.
    driver: str = ""
    # For a supply: which of its outputs serve as the fixture's outputs 1, 2, 3.
    outputs: tuple[Annotated[int, Meta(ge=1)], ...] = ()
    read_termination: Termination | None = None
    write_termination: Termination | None = None
    pause_s: Annotated[float, Meta(ge=0, le=10)] | None = None
    data_bits: Literal[7, 8] | None = None
    stop_bits: Literal[1, 2] | None = None
    parity: Literal["none", "even", "odd"] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None
    # The address of the Prologix adapter that a GPIB instrument is behind.
    prologix: str | None = None
    # Where a Keithley is told to let go of a socket, if that is not port 5030.
    release_port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    lacks: tuple[Literal["*ESE?", "*ESR?", "SYST:ERR?", "compound"], ...] = ()
    # What records and calibration dates call an instrument that reports no serial of its own.
    serial: Annotated[str, Meta(max_length=64)] = ""
    # The simulator writes here what it put this model in the place of.
    replaces: str = ""

    @property
    def place(self) -> str:
        """What no other instrument may share, in one spelling."""
        behind = f"{canonical_address(self.prologix)} " if self.prologix else ""
        return behind + canonical_address(self.address) if self.address else self.driver

    def is_addressed(self, name: str) -> bool:
        """A driver of the station's own may know by itself where its device is."""
        return bool(self.address or (self.driver and role_of(name) is None))

    @property
    def link_options(self) -> dict[str, Any]:
        given = {key: getattr(self, key) for key in _LINK_KEYS}
        return {key: value for key, value in given.items() if value is not None}


class AdapterConfig(Strict, frozen=True):
    """`serial` may be left out where the computer has one FTDI adapter."""

    serial: str = ""


class SimulatorConfig(Strict, frozen=True):
    """The control socket of a simulated bench, which then provides USB and the clock."""

    address: Annotated[str, Meta(pattern=r"^(127\.0\.0\.1|localhost):\d{1,5}$")]
    # Its instruments' addresses. One at any other is the user's mock, or is real.
    serves: tuple[str, ...] | None = None
    # The devices of station.toml for which it has no model.
    left_out: tuple[str, ...] = ()


class SiteConfig(Strict, frozen=True):
    """What one of several sockets has to itself."""

    # The serial of its FTDI adapter.
    adapter: str = ""
    # Its cards in the shared switch: that of columns 1 to 32, then that of 33 to 64.
    slots: tuple[Annotated[int, Meta(ge=1, le=8)], ...] = ()
    # Its supplies and other devices, by the names that the fixture and the plans use.
    instruments: dict[str, InstrumentConfig] = field(default_factory=dict)
    enabled: bool = True
    # The control socket of its simulated fixture, which `ccd-station sim` writes here.
    simulator: Annotated[str, Meta(pattern=r"^(127\.0\.0\.1:\d{1,5})?$")] = ""


class StationConfig(Strict, frozen=True):
    name: Annotated[str, Meta(min_length=1, max_length=64)] = "station"
    instruments: dict[str, InstrumentConfig] = field(default_factory=dict)
    # Chooses each part's fixture.NAME.toml, and the tables in limits/NAME.
    fixture: str = ""
    # Folders in limits/ whose tables take the place of the usual ones. The first that has one wins.
    tables: tuple[Annotated[str, Meta(pattern="^[a-z0-9_-]{1,32}$")], ...] = ()
    stages: dict[str, Stage] = field(default_factory=dict)
    adapter: AdapterConfig = AdapterConfig()
    simulator: SimulatorConfig | None = None
    policy: Policy = Policy()
    # The reason for each protective check that a limit table may turn off.
    waivers: dict[str, Annotated[str, Meta(min_length=1)]] = field(default_factory=dict)
    keep_passing_traces: bool = True
    database: DatabaseConfig | None = None
    handler: HandlerConfig | None = None
    hooks: HooksConfig = HooksConfig()
    calibration: CalibrationConfig | None = None
    # For each part, by its folder's name.
    golden: dict[str, GoldenConfig] = field(default_factory=dict)
    # The instrument that measures 3-state leakage.
    leakage: Literal["scope", "smu"] = "scope"
    # By number. With none, one socket has every instrument.
    sites: dict[str, SiteConfig] = field(default_factory=dict)
    # No file has these two: the site whose view of the bench this is, and the folder of its leases.
    site: int = 0
    leases: str = ""

    @property
    def tables_of_instruments(self) -> list[tuple[str, str, InstrumentConfig]]:
        """Every site's instruments and the shared ones, each after its table and its name."""
        own = self.sites.get(str(self.site), SiteConfig()).instruments
        return [
            *((f"instruments.{n}", n, e) for n, e in self.instruments.items() if n not in own),
            *(
                (f"sites.{key}.instruments.{name}", name, entry)
                for key, site in self.sites.items()
                for name, entry in site.instruments.items()
            ),
        ]

    def stage(self, name: str) -> Stage:
        return self.stages.get(name, Stage())

    def lacking(self, needs: Iterable[str]) -> list[str]:
        """The roles that a test needs and this station does not have."""
        roles = {self.leakage if need == "leakage" else need for need in needs}
        return sorted(role for role in roles if not self.has(role))

    def explain_absence(self, name: str) -> str:
        if self.simulator and name in self.simulator.left_out:
            return f"the simulator has no model of {name}"
        return f"station.toml has no {name}"

    @property
    def beside_simulator(self) -> dict[str, InstrumentConfig]:
        """The instruments that a user has added to a simulated bench, and that outlive it."""
        served = self.simulator.serves if self.simulator else None
        if served is None:
            return {}
        return {name: each for name, each in self.instruments.items() if each.address not in served}

    @property
    def simulation_notes(self) -> list[str]:
        """What a simulated run does not show of the station's own drivers."""
        left_out = self.simulator.left_out if self.simulator else ()
        return [
            *(
                f"A simulated {each.model} took the place of {name}, so its driver "
                f"{each.replaces} was not tried."
                for name, each in self.instruments.items()
                if each.replaces and not each.driver
            ),
            *(
                f"The simulator left {name} out, so its driver was not tried."
                for name in left_out
                if name not in self.instruments
            ),
        ]

    def has(self, role: str) -> bool:
        return any(role in (name, role_of(name)) for name in self.instruments)


def role_of(name: str) -> str | None:
    return next((role for role in ROLES if name.startswith(role)), None)


def load_station_config(path: Path) -> StationConfig:
    table = read_toml(path)
    for title, entry in _instrument_tables(table):
        checked = convert(entry, InstrumentConfig, Path(f"{path} [{title}]"))
        if len(set(checked.outputs)) < len(checked.outputs):
            raise RefusedError(f"{path}: [{title}]: outputs lists one twice; correct it")
        _locate_driver(entry, path, title)
    _locate_driver(table.get("handler"), path, "handler")
    config = convert(table, StationConfig, path)
    if not re.fullmatch(r"[a-z0-9_-]{0,32}", config.fixture):
        raise RefusedError(
            f"{path}: fixture {config.fixture[:64]!r} is not a name; use a-z, 0-9, _ and -, "
            'as in "small"'
        )
    for title, name, instrument in config.tables_of_instruments:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name) or name in _RESERVED_NAMES:
            raise RefusedError(
                f"{path}: [{title}]: a name is up to 32 letters, digits, _ and -, and "
                f"none of {', '.join(_RESERVED_NAMES)}; choose another"
            )
        if role_of(name) is None and not instrument.driver:
            raise RefusedError(
                f"{path}: [{title}]: an instrument's name must begin with its role, unless it "
                f"has a `driver`; {suggestion(name, ROLES)}"
            )
    for name in config.stages:
        if not re.fullmatch(STAGE_NAME, name) or name != name.lower():
            raise RefusedError(f"{path}: [stages.{name[:64]}]: use up to 32 of a-z, 0-9, _ and -")
    try:
        re.compile(config.policy.serial_pattern)
    except re.error as error:
        raise RefusedError(f"{path}: policy.serial_pattern: {error}; mend the pattern") from None
    return config


def _locate_driver(entry: object, path: Path, table: str) -> None:
    if not (isinstance(entry, dict) and isinstance(driver := entry.get("driver"), str) and driver):
        return
    file, _, driver_class = driver.rpartition(":")
    if not (file and driver_class.isidentifier()):
        raise RefusedError(
            f"{path}: [{table}]: driver names no class; write it as "
            '"FILE.py:Class" or "package.module:Class"'
        )
    if file.endswith(".py"):  # Made absolute, since recovery may run from any folder.
        entry["driver"] = f"{path.absolute().parent / file}:{driver_class}"


def _instrument_tables(table: Any, above: str = "") -> Iterator[tuple[str, Any]]:
    """Each instrument's table as it was read, after its title."""
    found = {key: value for key, value in table.items() if isinstance(value, dict)}
    for name, entry in found.get("instruments", {}).items():
        yield f"{above}instruments.{name}", entry
    for key, site in found.get("sites", {}).items():
        if isinstance(site, dict) and not above:
            yield from _instrument_tables(site, f"sites.{key}.")


def require_addresses(config: StationConfig, path: Path) -> None:
    """A real bench needs an address for each instrument, and no address twice."""
    used: dict[str, str] = {}
    for title, name, instrument in config.tables_of_instruments:
        place, address = f"{path}: [{title}]", instrument.address
        if not instrument.is_addressed(name):
            raise RefusedError(f"{place} has no address; fill it in, or try --sim")
        is_visa = re.fullmatch(r"[A-Za-z][!-~]{1,254}", address) and "?" not in address
        if not (is_visa or instrument.driver):  # Another library has addresses of its own kind.
            raise RefusedError(
                f"{place}: {address!r} is not a VISA address; write it as TCPIP::host::5025::SOCKET"
            )
        called = title.removeprefix("instruments.")
        if (other := used.setdefault(instrument.place, called)) != called and address:
            raise RefusedError(f"{place} has the same address as {other}; give each its own")


def canonical_address(address: str) -> str:
    """One spelling for the ways to write an address, so that locks on it meet."""
    spelt = address.upper().replace("::LOCALHOST::", "::127.0.0.1::").removesuffix("::INSTR")
    return re.sub(r"^([A-Z]+)0?::", r"\1::", spelt).removesuffix("::INST0")
