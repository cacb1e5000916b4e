"""Starts a simulated bench, and gives the configuration that reaches it."""

from functools import cache
from pathlib import Path

import msgspec

from ccd_instruments.sim import Chip
from ccd_instruments.sim.bench import ADAPTER_SERIAL, MODELS, Batch, SimulatedBench
from ccd_instruments.sim.fuses import FuseStore
from ccd_instruments.sim.server import HOST, Server
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips
from ccd_station.config.station import (
    AdapterConfig,
    InstrumentConfig,
    SimulatorConfig,
    StationConfig,
    role_of,
)
from ccd_station.errors import RefusedError, suggestion
from ccd_station.simulation.models import load_model
from ccd_station.simulation.netlist import build_netlist

STANDARD_BENCH = {
    "dmm": "34461A",
    "smu": "2450",
    "supply_a": "E36312A",
    "supply_b": "E36312A",
    "switch": "34980A",
    "scope": "MSOX3034T",
    "generator": "33622A",
}
_STANDARD_CHAMBER = "THERMOSTREAM"


def serve(
    folder: StationFolder,
    part: str,
    config: StationConfig,
    chips: Chips | None = None,
    realtime: bool = False,
    fuse_folder: Path | None = None,
) -> tuple[Server, StationConfig]:
    """Simulate the instruments that `config` names, or the standard bench if it names none."""

    @cache
    def model_of(other: str | None) -> type[Chip]:
        try:
            return load_model(folder, folder.part_named(other or part))
        except RefusedError as error:
            raise ValueError(str(error)) from None

    entries = config.instruments or {n: InstrumentConfig(m, "") for n, m in STANDARD_BENCH.items()}
    if not config.instruments and any(stage.longest_wait_s for stage in config.stages.values()):
        entries["chamber"] = InstrumentConfig(_STANDARD_CHAMBER)
    simulated = {name: _stand_in(name, entry) for name, entry in entries.items()}
    entries = {name: entry for name, entry in simulated.items() if entry}
    models = {name: entry.model.upper() for name, entry in entries.items()}
    for name, model in models.items():
        if model not in MODELS:
            hint = suggestion(model, MODELS)
            raise RefusedError(
                f"station.toml: [instruments.{name}]: {model} is not simulated; {hint}"
            )
    batch = Batch(**msgspec.structs.asdict(chips or Chips()), fuses=FuseStore(fuse_folder))
    netlist = build_netlist(*folder.load_part(part, config), batch.bench_seed)
    try:
        server = Server(SimulatedBench(netlist, models, model_of, batch), realtime)
    except ValueError as error:
        raise RefusedError(str(error)) from None
    instruments = {
        name: msgspec.structs.replace(
            entry,
            address=f"TCPIP::{HOST}::{server.ports[name]}::SOCKET",
            backend="@py",
            prologix=None,
            read_termination=None,
            write_termination=None,
            pause_s=None,
            release_port=server.release_ports.get(name),
        )
        for name, entry in entries.items()
    }
    return server, msgspec.structs.replace(
        config,
        instruments=instruments,
        adapter=AdapterConfig(ADAPTER_SERIAL),
        simulator=SimulatorConfig(
            f"{HOST}:{server.control_port}",
            tuple(entry.address for entry in instruments.values()),
            tuple(name for name in simulated if name not in entries),
        ),
    )


def _stand_in(name: str, entry: InstrumentConfig) -> InstrumentConfig | None:
    """A role's standard model takes the place of one that only the station's own driver knows.

    None if there is none. A simulated run must never reach the device's own address.
    """
    if not entry.driver or entry.model.upper() in MODELS:
        return entry
    from ccd_station.config.drivers import driver_for, role_served  # PyVISA is slow to load.

    standard = {role_of(each): model for each, model in STANDARD_BENCH.items()}
    standard["chamber"] = _STANDARD_CHAMBER
    model = standard.get(role_served(name, driver_for(name, entry)))
    file, _, driver = entry.driver.rpartition(":")
    return InstrumentConfig(model, replaces=f"{Path(file).name}:{driver}") if model else None
