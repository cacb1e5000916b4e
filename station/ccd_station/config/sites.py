"""A bench with several sites: what they may share, and the bench as one of them sees it."""

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from ccd_station.config.fixture import Fixture
from ccd_station.config.station import (
    AdapterConfig,
    SiteConfig,
    StationConfig,
    load_station_config,
    role_of,
)
from ccd_station.config.timing import GENERATOR_CLOCK, GENERATOR_VIDEO, PODS
from ccd_station.errors import RefusedError

MOST_SITES = 4
SCOPE, METERS = "scope", "meters"
GROUPS = {SCOPE: ("generator", "scope"), METERS: ("smu", "switch", "dmm")}
"""The roles that are leased together, sources first. A site that needs both takes them in order."""


def group_of(name: str) -> str | None:
    return next((group for group, roles in GROUPS.items() if role_of(name) in roles), None)


def joins_scope_group(output: str) -> bool:
    """Whether an output of a fixture's chain puts its chip on the probes, pods or generator."""
    return output.startswith("probe:") or output in (GENERATOR_VIDEO, GENERATOR_CLOCK, PODS)


def usual_slots(number: int) -> tuple[int, int]:
    return 2 * number - 1, 2 * number


def site_numbers(config: StationConfig) -> tuple[int, ...]:
    """The sites that are switched on. A bench of one socket has none."""
    return tuple(sorted(int(key) for key, site in config.sites.items() if site.enabled))


def shared_names(config: StationConfig) -> list[str]:
    """The instruments that a site must lease, in the order of GROUPS."""
    if not config.site:
        return []
    own = config.sites[str(config.site)].instruments
    roles = [role for group in GROUPS.values() for role in group]
    shared = [name for name in config.instruments if name not in own]
    return [name for role in roles for name in shared if role_of(name) == role]


def for_site(config: StationConfig, number: int) -> StationConfig:
    """The bench as one site sees it: the shared instruments, with its own and its adapter."""
    site, simulator = config.sites[str(number)], config.simulator
    return replace(
        config,
        site=number,
        instruments=config.instruments | site.instruments,
        adapter=AdapterConfig(site.adapter),
        simulator=simulator and replace(simulator, address=site.simulator or simulator.address),
    )


def chosen_site(config: StationConfig, number: int, path: Path) -> StationConfig:
    """Like `for_site`, for a number that a user gave. Site 1 is also the only socket of a bench."""
    if not config.sites and number == 1:
        return config
    if str(number) not in config.sites:
        raise RefusedError(f"{path} has no [sites.{number}]; add it, or give another --site")
    return for_site(config, number)


def require_one_socket(config: StationConfig) -> None:
    """Nothing may guess which socket holds the chip, or which is empty."""
    if config.sites and not config.site:
        raise RefusedError(
            f"This bench has sites {', '.join(sorted(config.sites))}; say which with --site."
        )


def load_bench(path: Path) -> StationConfig:
    config = load_station_config(path)
    for problem in _problems(config):
        raise RefusedError(f"{path}: {problem}")
    return config


def with_site_count(config: StationConfig, count: int, is_simulated: bool) -> StationConfig:
    """Give a simulated bench of one socket the cards and the supplies for this many."""
    if count in (0, present := len(config.sites) or 1):
        return config
    if config.sites or not is_simulated:
        raise RefusedError(
            f"--sites {count}: station.toml describes {present}; leave the option out, as it "
            "only adds sites to a simulated bench of one socket"
        )
    # Further meters of a role are wired to one fixture for good.
    first = {role_of(name): name for name in sorted(config.instruments, reverse=True)}
    shared = {n: e for n, e in config.instruments.items() if group_of(n) and n in first.values()}
    own = {name: entry for name, entry in config.instruments.items() if name not in shared}
    sites = {str(n): SiteConfig(f"SITE{n}", usual_slots(n), own) for n in range(1, count + 1)}
    return replace(config, instruments=shared, sites=sites, adapter=AdapterConfig())


def _problems(config: StationConfig) -> Iterator[str]:
    """Why the sites of a station.toml could not be kept apart."""
    for key in ("site", "leases"):
        if getattr(config, key):
            yield f"unknown key `{key}`; describe each socket under [sites.N]"
    if not config.sites:
        return
    if config.adapter.serial:
        yield "[adapter]: each site has its own; move the serial to `adapter` under [sites.N]"
    if not site_numbers(config):
        yield "[sites]: every site is switched off; set `enabled = true` for one"
    roles = [role_of(name) for name in config.instruments]
    for name, entry in config.instruments.items():
        if not group_of(name) or roles.count(role_of(name)) > 1:
            yield (
                f"[instruments.{name}]: sites share one scope, generator, switch, SMU and DMM, and "
                f"nothing else; give each its own, as [sites.N.instruments.{name}]"
            )
        if entry.prologix:
            yield f"[instruments.{name}]: sites cannot share a Prologix adapter; use LAN or USB"
    adapters = [site.adapter for site in config.sites.values()]
    slots = [slot for site in config.sites.values() for slot in site.slots]
    for key, site in config.sites.items():
        if key not in map(str, range(1, MOST_SITES + 1)):
            yield f"[sites.{key[:32]}]: number the sites from 1 to {MOST_SITES}"
        if not site.adapter or adapters.count(site.adapter) > 1:
            yield f"[sites.{key}]: give `adapter` the serial of an FTDI adapter of its own"
        if config.has("switch") and not 1 <= len(site.slots) <= 2:
            yield f"[sites.{key}]: give `slots` its one or two cards in the switch, as in [3, 4]"
        for slot in (slot for slot in site.slots if slots.count(slot) > 1):
            yield f"[sites.{key}]: slot {slot} is listed twice; give each site cards of its own"
        for name, entry in site.instruments.items():
            place = f"[sites.{key}.instruments.{name}]"
            if name in config.instruments:
                yield f"{place}: a shared instrument has that name; choose another"
            if group_of(name) and role_of(name) != "dmm":
                yield f"{place}: sites share the {role_of(name)}; move it to [instruments.{name}]"
            if entry.prologix:
                yield f"{place}: sites cannot use a Prologix adapter; use LAN or USB"


def sharing_misfits(config: StationConfig, fixture: Fixture) -> Iterator[str]:
    """Why a fixture could not leave the shared instruments to the other sites."""
    shared = {role_of(name): name for name in shared_names(config)}
    if config.site and not (fixture.chain and fixture.router in ("matrix", "relays")):
        yield f"{fixture.id} is not switched by relays, so it cannot be one of several sites"
    if "dmm" in shared and (fixture.router != "matrix" or shared["dmm"] in fixture.meters):
        yield f"sites share {shared['dmm']}, so {fixture.id} must reach it through the matrix"
    routed = [n for n in config.instruments if role_of(n) == "dmm" and n not in fixture.meters]
    if "switch" in shared and (own := [name for name in routed if name not in shared.values()]):
        yield f"sites share the switch, so {own[0]} must be shared too, or be one of [meters]"
