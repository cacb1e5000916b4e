"""How far the scope's edge times are from the truth, on simulated chips of known resistance."""

import math
import random
from contextlib import closing
from functools import partial

from figure import Figure

from ccd_instruments.sim.client import SimulatorClient
from ccd_station import Bench, Dut
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import StationConfig
from ccd_station.methods import edges
from ccd_station.simulation.serve import serve
from ccd_station.site.site import Site

PART, CHIPS, SHOTS, LOAD_FARADS = "upd16520", 20, 5, 1600e-12


def measure() -> list[Figure]:
    folder, chance = StationFolder.starter(), random.Random(1)
    server, config = serve(folder, PART, StationConfig())
    assert config.simulator is not None
    errors, uncertainties = [], []
    with (
        closing(server),
        closing(SimulatorClient(config.simulator.address)) as simulator,
        closing(Site(config, *folder.load_part(PART))) as site,
    ):
        site.open()
        site.clear_checks(site.part.protective_checks)
        dut, bench = Dut(site), Bench(site)
        for chip in range(CHIPS):
            ohms = chance.uniform(15, 60)
            settings = {"high_ohms.SUBO": ohms, "high_offset": 0}
            simulator.call("insert", serial=f"E{chip}", settings=settings)
            dut.reset()
            true_s = math.log(9) * ohms * LOAD_FARADS
            with bench.relays(load=True):
                for _ in range(SHOTS):
                    dut.drive(SUBI=True)
                    found = edges.capture(
                        bench,
                        partial(dut.drive, SUBI=False),
                        cause=("SUBI", 2.5, 0.0),
                        outputs={"load.SUBO": (-7.0, 21.5)},
                        seconds=1.2e-6,
                    ).edge_time("load.SUBO")
                    errors.append(abs(found / true_s - 1) * 100)
                    uncertainties.append(found.uncertainty / true_s * 100)
            bench.power_off()
    covered = sum(error <= stated for error, stated in zip(errors, uncertainties, strict=True))
    detail = f"{len(errors)} RC edges of 53 to 211 ns, against the nominal load"
    return [
        Figure("Rise time, worst error", max(errors), "%", detail=detail),
        Figure("Rise time, mean stated uncertainty", sum(uncertainties) / len(uncertainties), "%"),
        Figure(
            "Rise times within their uncertainty", 100 * covered / len(errors), "%", at_least=95
        ),
    ]
