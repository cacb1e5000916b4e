"""What the guards of several sites have in common: the claim on the bench, and its leases.

Locks belong to a process, so the first guard to want a bench opens it and the last one closes it.
"""

import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from msgspec.structs import replace

from ccd_reports.names import digest
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.sites import GROUPS, for_site
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import Claim, claim_bench, own_claims, shared_folder, state_folder
from ccd_station.guard.markers import Markers
from ccd_station.language.phrase import Phrase
from ccd_station.rack.choice import chosen_bench
from ccd_station.rack.halts import Halts
from ccd_station.rack.lease import Lease

_OPENING = threading.Lock()
_OPEN: dict[object, "WholeBench"] = {}


class WholeBench(ExitStack):
    """A bench that is claimed, or simulated, for as long as this is open."""

    def __init__(self, setup: Setup, config: StationConfig, chips: Chips | None = None) -> None:
        """`config` is that of the whole bench, which may have a single socket."""
        super().__init__()
        self.wiring, self.guards = _wiring(config), 0
        self._in_sockets: dict[str, int] = {}
        self._sockets_lock = threading.Lock()
        with ExitStack() as held:
            self.config = held.enter_context(chosen_bench(setup, config, chips))
            # A simulator that is ours alone dies with us, so needs no lock.
            self._claims = [] if setup.sim else held.enter_context(claim_bench(self.config))
            self.markers = Markers(self._claims)
            self._leases: list[Lease] = []
            if config.sites:
                held.enter_context(self._lease_folder(setup.sim))
            self.push(held.pop_all())

    def site(self, number: int) -> StationConfig:
        """The bench as a site sees it. On a bench of one socket, any number gives that."""
        return for_site(self.config, number) if str(number) in self.config.sites else self.config

    def refreshed(self, config: StationConfig) -> StationConfig:
        """A site's newly read configuration, on the addresses that are claimed."""
        opened = self.site(config.site)
        if not config.site:
            return opened
        sites = {
            key: replace(site, enabled=config.sites[key].enabled)
            for key, site in opened.sites.items()
        }
        wiring = {key: getattr(opened, key) for key in ("instruments", "adapter", "simulator")}
        return replace(config, sites=sites, leases=opened.leases, **wiring)

    def claims_of(self, config: StationConfig) -> list[Claim]:
        return own_claims(config, self._claims)

    def markers_of(self, config: StationConfig) -> Markers:
        owned = [c for key in self.config.sites for c in self.claims_of(self.site(int(key)))]
        shared = [claim for claim in self._claims if config.site and claim not in owned]
        return Markers(self.claims_of(config), shared)

    def forget_leases(self) -> None:
        for lease in self._leases:
            lease.forget()
        Halts(self.config).forget_all()

    @contextmanager
    def socketed(self, serial: str, site: int) -> Iterator[None]:
        with self._sockets_lock:
            if (other := self._in_sockets.setdefault(serial.casefold(), site)) != site:
                raise RefusedError(
                    Phrase(
                        "{serial} is being tested in site {site}. Scan the chip in this socket.",
                        serial=serial,
                        site=other,
                    )
                )
        try:
            yield
        finally:
            del self._in_sockets[serial.casefold()]

    @contextmanager
    def _lease_folder(self, is_own_simulator: bool) -> Iterator[None]:
        places = sorted(each.place for each in self.config.instruments.values())
        name = digest(f"{places} {self.config.simulator}")[:24]
        try:
            folder = shared_folder(shared_folder(state_folder() / "leases") / name)
            self.config = replace(self.config, leases=str(folder))
            self._leases = [Lease(folder, group) for group in GROUPS]
            # The computer may have lost power since, or a person may have used the instruments.
            for lease in self._leases:
                if not lease.read().joined:
                    lease.forget()
        except OSError as error:
            raise RefusedError(f"The sites cannot share the bench ({error}); mend that.") from None
        yield
        if is_own_simulator or not (
            self.markers.files()
            or any(lease.read().joined for lease in self._leases)
            or Halts(self.config).standing()
        ):
            shutil.rmtree(folder, ignore_errors=True)


def _wiring(config: StationConfig) -> list[object]:
    sites = {key: replace(site, enabled=True) for key, site in config.sites.items()}
    return [config.instruments, sites, config.simulator]


@contextmanager
def bench_of_guards(setup: Setup, recover: Callable[[WholeBench], None]) -> Iterator[WholeBench]:
    """`recover` is called once, before any site may use the bench."""
    config = replace(setup, site=0).load_config()
    key = setup.config_path, setup.sim and (setup.part, setup.results)
    with _OPENING:
        if (bench := _OPEN.get(key)) is None:
            with ExitStack() as unless_recovered:
                bench = unless_recovered.enter_context(WholeBench(setup, config))
                recover(bench)
                unless_recovered.pop_all()
            _OPEN[key] = bench
        elif bench.wiring != _wiring(config):
            raise RefusedError(
                f"{setup.config_path}: the instruments or sites have changed while other sites "
                "use them; restart the station"
            )
        bench.guards += 1
    try:
        yield bench
    finally:
        with _OPENING:
            bench.guards -= 1
            if not bench.guards:
                _OPEN.pop(key).close()
