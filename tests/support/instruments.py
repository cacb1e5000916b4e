"""Benches of chosen models, and one instrument by itself on a known circuit."""

from contextlib import closing, contextmanager

from ccd_instruments.sim.world import Component
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.rack.rack import Rack
from ccd_station.simulation.serve import STANDARD_BENCH
from support.stations import Served

PATIENT_S = 20.0


def bench_of(**models):
    """The standard bench, with these models in place of its own or beside them."""
    chosen = {**STANDARD_BENCH, **models}
    return StationConfig(
        instruments={n: InstrumentConfig(m, timeout_s=PATIENT_S) for n, m in chosen.items() if m}
    )


@contextmanager
def served_alone(name, model, circuit=(), variant="", timeout_s=PATIENT_S, **keys):
    entry = InstrumentConfig(model, timeout_s=timeout_s, **keys)
    config = StationConfig(instruments={name: entry})
    with Served(StationFolder.starter(), "tda9962", config=config) as served:
        load = Component()
        load.fixed = circuit
        served.server.bench.world.add(load)
        if variant:
            served.control.call("inject", instrument=name, kind=variant)
        yield served


@contextmanager
def alone(name, *arguments, **options):
    """Our driver for it, connected and reset, and the served bench."""
    with served_alone(name, *arguments, **options) as served, closing(Rack(served.config)) as rack:
        instrument = rack.instruments[name]
        instrument.connect()
        instrument.reset()
        instrument.exchange()
        yield instrument, served
