"""A simulated bench with several sites, and those sites in this process."""

from contextlib import ExitStack, closing

from msgspec.structs import replace

from ccd_instruments.sim.client import SimulatorClient
from ccd_station import Bench, Dut
from ccd_station.config.folder import StationFolder
from ccd_station.config.sites import for_site, with_site_count
from ccd_station.config.station import StationConfig
from ccd_station.site.site import Site
from support.stations import Served


def bench_of(count, **keys):
    return with_site_count(StationConfig(**keys), count, is_simulated=True)


def assert_every_site_unharmed_and_off(served):
    for bench in served.server.benches:
        live = [name for each in bench.instruments.values() for name in each.live_outputs()]
        assert (bench.breaches, live) == ([], [])


class Sites(ExitStack):
    def __init__(self, leases, part="tda9962"):
        super().__init__()
        self._part, self._leases = part, leases
        self.served = self.enter_context(Served(StationFolder.starter(), part, config=bench_of(2)))

    def control(self, number, operation, **arguments):
        with closing(SimulatorClient(self.served.config.sites[str(number)].simulator)) as client:
            return client.call(operation, **arguments)

    def site(self, number, **options):
        config = replace(for_site(self.served.config, number), leases=str(self._leases))
        self.last = Site(config, *StationFolder.starter().load_part(self._part, config), **options)
        return self.enter_context(closing(self.last))

    def turn_of(self, number):
        """One thread drives both sites, so the other must not be waited for meanwhile."""
        self.control(3 - number, "rest")

    def powered(self, number):
        """`dut`, `bench` and the site, with no lease held."""
        site = self.site(number)
        self.turn_of(number)
        site.open()
        site.clear_checks(site.part.protective_checks)
        (dut := Dut(site)).reset()
        site.sharing.give_back_idle()
        return dut, Bench(site), site

    def kill(self, site):
        """As the operating system would: its locks are freed, and nothing more is sent."""
        for lease in site.sharing._leases.values():
            lease.release()
        site._stimuli.clear()
        site._broken = True
        site.board.close()
        site.rack.close()
