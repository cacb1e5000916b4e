"""Starts a simulated bench, and gives the configuration that reaches it."""

from functools import cache
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ccd_instruments.sim import Chip
from ccd_instruments.sim.bench import ADAPTER_SERIAL, MODELS, Batch, SimulatedBench
from ccd_instruments.sim.fuses import FuseStore
from ccd_instruments.sim.netlist import Netlist
from ccd_instruments.sim.server import HOST, Server
from ccd_instruments.sim.sites import SimulatedSite, share
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips
from ccd_station.config.sites import for_site, group_of, usual_slots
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
# A busy computer takes seconds to solve a scope's capture. One thread simulates every site, so
# with several sites any reply may have to wait for one.
_CAPTURE_TIMEOUT_S = 20.0

Entries = dict[str, InstrumentConfig]


def serve(
    folder: StationFolder,
    part: str,
    config: StationConfig,
    chips: Chips | None = None,
    realtime: bool = False,
    fuse_folder: Path | None = None,
    model: type[Chip] | None = None,
) -> tuple[Server, StationConfig]:
    """Simulate the instruments that `config` names, or the standard bench if it names none.

    `model` takes the place of the part's own.
    """

    @cache
    def model_of(other: str | None) -> type[Chip]:
        if model and not other:
            return model
        try:
            return load_model(folder, folder.part_named(other or part))
        except RefusedError as error:
            raise ValueError(str(error)) from None

    config = _or_standard_bench(config)
    shared = _stand_ins(config.instruments)
    own = {key: _stand_ins(site.instruments) for key, site in sorted(config.sites.items())}
    batch = Batch(**msgspec.structs.asdict(chips or Chips()), fuses=FuseStore(fuse_folder))

    def netlist(view: StationConfig) -> Netlist:
        # No two fixtures have quite the same strays and tolerances.
        return build_netlist(
            *folder.load_part(part, view), batch.bench_seed + max(view.site - 1, 0)
        )

    sites: list[SimulatedSite] = []
    try:
        for key, entries in own.items():
            models = _models(entries if sites else shared | entries)
            number, slots = int(key), config.sites[key].slots
            wiring = netlist(for_site(config, number))
            sites.append(SimulatedSite(wiring, models, model_of, batch, number, slots))
        if sites:
            share(sites, shared)
        first = (
            sites[0] if sites else SimulatedBench(netlist(config), _models(shared), model_of, batch)
        )
        server = Server(first, realtime, sites[1:])
    except ValueError as error:
        raise RefusedError(str(error)) from None
    served = replace(
        config,
        instruments=_addressed(shared, server, first),
        adapter=AdapterConfig("" if sites else ADAPTER_SERIAL),
        sites={
            key: replace(
                config.sites[key],
                adapter=site.adapter_serial,
                instruments=_addressed(own[key], server, site),
                simulator=f"{HOST}:{port}",
            )
            for key, site, port in zip(own, sites, server.control_ports, strict=False)
        },
    )
    wanted, there = ([name for _, name, _ in c.tables_of_instruments] for c in (config, served))
    simulator = SimulatorConfig(
        f"{HOST}:{server.control_port}",
        tuple(entry.address for *_, entry in served.tables_of_instruments),
        tuple(name for name in dict.fromkeys(wanted) if name not in there),
    )
    return server, replace(served, simulator=simulator)


def _or_standard_bench(config: StationConfig) -> StationConfig:
    if config.tables_of_instruments:
        return config
    entries = {name: InstrumentConfig(model) for name, model in STANDARD_BENCH.items()}
    if any(stage.longest_wait_s for stage in config.stages.values()):
        entries["chamber"] = InstrumentConfig(_STANDARD_CHAMBER)
    own = {name: entry for name, entry in entries.items() if config.sites and not group_of(name)}
    return replace(
        config,
        instruments={name: entry for name, entry in entries.items() if name not in own},
        sites={
            key: replace(site, instruments=own, slots=site.slots or usual_slots(int(key)))
            for key, site in config.sites.items()
        },
    )


def _stand_ins(entries: Entries) -> Entries:
    simulated = {name: _stand_in(name, entry) for name, entry in entries.items()}
    return {name: entry for name, entry in simulated.items() if entry}


def _models(entries: Entries) -> dict[str, str]:
    models = {name: entry.model.upper() for name, entry in entries.items()}
    for name, model in models.items():
        if model not in MODELS:
            hint = suggestion(model, MODELS)
            raise RefusedError(
                f"station.toml: [instruments.{name}]: {model} is not simulated; {hint}"
            )
    return models


def _addressed(entries: Entries, server: Server, bench: SimulatedBench) -> Entries:
    slow = [name for name in entries if server.benches[1:] or role_of(name) == "scope"]
    return {
        name: replace(
            entry,
            address=f"TCPIP::{HOST}::{bench.instruments[name].port}::SOCKET",
            backend="@py",
            prologix=None,
            read_termination=None,
            write_termination=None,
            pause_s=None,
            timeout_s=entry.timeout_s or (_CAPTURE_TIMEOUT_S if name in slow else None),
            release_port=server.release_ports.get(bench.instruments[name].port),
        )
        for name, entry in entries.items()
    }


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
