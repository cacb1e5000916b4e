"""Makes the driver for station.toml's [handler]."""

import re
from collections.abc import Sequence

from ccd_instruments.drivers.handlers.binon import BinonHandler
from ccd_instruments.drivers.handlers.exatron import ExatronHandler
from ccd_instruments.drivers.handlers.ttl import TtlHandler, TtlLines
from ccd_instruments.drivers.link import Trace, VisaLink
from ccd_instruments.handler import HANDLER, Handler
from ccd_instruments.sim.client import SimulatorClient
from ccd_instruments.sim.usb_backend import VirtualUsb
from ccd_station.config.drivers import own_class
from ccd_station.config.handler import HandlerConfig
from ccd_station.config.station import StationConfig, canonical_address
from ccd_station.errors import RefusedError

_PLACE = "station.toml: [handler]"
_EXAMPLES = {"binon": "GPIB0::7::INSTR", "exatron": "ASRL3::INSTR"}


def handler_for(entry: HandlerConfig, station: StationConfig, trace: Trace) -> Handler:
    """Nothing is opened yet."""
    if bool(entry.driver) == bool(entry.protocol):
        raise RefusedError(
            f'{_PLACE}: give either a protocol ("binon", "exatron" or "ttl") or your own driver'
        )
    if entry.reads_codes and entry.protocol in ("exatron", "ttl"):
        raise RefusedError(f"{_PLACE}: {entry.protocol} carries no codes; remove reads_codes")
    if entry.plunge_again and entry.protocol in ("binon", "ttl"):
        raise RefusedError(f"{_PLACE}: {entry.protocol} cannot reseat a chip; remove plunge_again")
    if entry.driver:
        driver: type[Handler] = own_class(entry.driver, Handler, f"{_PLACE}: driver {entry.driver}")
        return driver(entry.address)
    if entry.protocol == "ttl":
        return _ttl(entry, station, trace)
    _require_address(entry, station)
    options = entry.link_options
    if entry.protocol == "binon":
        link = VisaLink(HANDLER, entry.address, trace, write_termination="\r\n", **options)
        return BinonHandler(link, entry.reads_codes)
    options |= {"read_termination": "\r", "write_termination": ""}
    return ExatronHandler(VisaLink(HANDLER, entry.address, trace, **options))


def handler_sites(entry: HandlerConfig, sites: Sequence[int]) -> Sequence[int]:
    """The handler's own numbers for these sites of the station."""
    if entry.protocol not in ("exatron", "ttl"):
        return sites
    if sites[1:]:
        raise RefusedError(
            f"{_PLACE}: {entry.protocol} carries one socket, and this bench uses {len(sites)}; "
            "choose the handler's with --site, or use binon"
        )
    return (1,)


def _ttl(entry: HandlerConfig, station: StationConfig, trace: Trace) -> Handler:
    fixtures = [site.adapter for site in station.sites.values()] or [station.adapter.serial]
    distinct = entry.adapter and all(fixtures) and entry.adapter not in fixtures
    if not (distinct or entry.simulator):
        raise RefusedError(
            f"{_PLACE}: TTL lines need an FTDI adapter of their own; give its serial as `adapter`, "
            "and the fixture's as `serial` under [adapter]"
        )
    backend = VirtualUsb(SimulatorClient(entry.simulator)) if entry.simulator else None
    highs = entry.waiting_active == "high", entry.sort_active == "high"
    lines = TtlLines(*highs, entry.binary_lines, entry.setup_s, entry.pulse_s)
    return TtlHandler(entry.adapter, backend, lines, entry.timeout_s, trace)


def _require_address(entry: HandlerConfig, station: StationConfig) -> None:
    example = _EXAMPLES[entry.protocol or ""]
    if not re.fullmatch(r"[A-Za-z][!-~]{1,254}", entry.address) or "?" in entry.address:
        raise RefusedError(f'{_PLACE}: give its VISA address, such as address = "{example}"')
    is_stream = re.search(r"^ASRL|::SOCKET$", entry.address, re.IGNORECASE)
    if entry.protocol == "binon" and is_stream:
        raise RefusedError(
            f"{_PLACE}: binon starts each test by a serial poll, which {entry.address} cannot "
            f"carry; use a GPIB, VXI-11 or HiSLIP address, such as {example}"
        )
    # The handler is held by the runner and an instrument by each session, in another process.
    ours = canonical_address(entry.prologix or entry.address)
    for _, name, instrument in station.tables_of_instruments:
        if canonical_address(instrument.prologix or instrument.address) == ours:
            raise RefusedError(f"{_PLACE} shares {ours} with {name}; give it a link of its own")
