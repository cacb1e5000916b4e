"""The one choice between the simulator and hardware. Nothing here loads PyVISA."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

import msgspec

from ccd_instruments import InstrumentError
from ccd_station.config.handler import HandlerConfig
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError


@contextmanager
def chosen_bench(
    setup: Setup, config: StationConfig, chips: Chips | None = None
) -> Iterator[StationConfig]:
    """Yield the configuration to use: `config` itself, or under --sim that of a new simulator."""
    if not setup.sim:
        yield config
        return
    from ccd_station.simulation.serve import serve

    fuses = setup.results / ".simulated-fuses" / setup.part
    server, served = serve(setup.folder, setup.part, config, chips, setup.sim_realtime, fuses)
    with closing(server):
        yield served


@contextmanager
def chosen_handler(
    setup: Setup, config: StationConfig, settings: Mapping[str, str], sites: Sequence[int]
) -> Iterator[HandlerConfig]:
    """Under --sim the handler is simulated too, so that no made-up verdict sorts a real chip."""
    if setup.sim:
        from ccd_station.simulation.handler import serve_handler

        server, served = serve_handler(config.handler, settings, sites)
        with closing(server):
            yield served
    elif settings:
        raise RefusedError("--sim-handler needs --sim.")
    elif config.handler is None:
        raise RefusedError(
            f'{setup.config_path} has no handler; add [handler] with protocol = "binon", '
            '"exatron" or "ttl", or try --sim'
        )
    elif config.handler.simulator and not config.simulator:
        raise RefusedError(
            f"{setup.config_path}: [handler] is simulated and the bench is not, so one real chip "
            "would be recorded as many; remove its key `simulator`"
        )
    else:
        yield config.handler


def insert_chip(config: StationConfig, serial: str, chips: Chips) -> None:
    """Put a chip in a simulator's socket. On hardware the operator has done so."""
    if config.simulator is None:
        if chips != Chips():
            raise RefusedError("--sim-set, --sim-fault and --sim-defects need --sim.")
        return
    from ccd_instruments.sim import client

    with closing(client.SimulatorClient(config.simulator.address)) as simulator:
        try:
            simulator.call("insert", serial=serial, **msgspec.structs.asdict(chips))
        except client.RefusedError as error:
            raise RefusedError(str(error)) from None
        except InstrumentError:
            return  # The session will find the bench absent, and record that.
