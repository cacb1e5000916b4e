"""Starts a simulated handler, and gives the configuration that reaches it."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from ccd_instruments.sim.handlers.binon import SimulatedBinon
from ccd_instruments.sim.handlers.exatron import SimulatedExatron
from ccd_instruments.sim.handlers.mechanism import Script
from ccd_instruments.sim.handlers.server import HandlerServer
from ccd_instruments.sim.handlers.ttl import ADAPTER_SERIAL, SimulatedTtl
from ccd_instruments.sim.server import HOST
from ccd_station.config.handler import HandlerConfig
from ccd_station.errors import RefusedError, suggestion

_PROTOCOLS = ("binon", "exatron", "ttl")
_FORMS = {
    int: (r"\d{1,6}", "a whole number"),
    float: (r"\d{1,4}(\.\d*)?|\.\d+", "a number of seconds"),
    tuple: (r"\d{1,6}(,\d{1,6})*", "chips' numbers, such as 3 or 3,7"),
}
_SPARE_S = 2.0


def serve_handler(
    entry: HandlerConfig | None, settings: Mapping[str, str], sites: Sequence[int] = (1,)
) -> tuple[HandlerServer, HandlerConfig]:
    """`settings` are those of --sim-handler. A station's own driver gets a binon in its place."""
    entry, script = entry or HandlerConfig(), _script(settings)
    protocol = settings.get("protocol") or entry.protocol or "binon"
    if protocol not in _PROTOCOLS:
        raise RefusedError(f"--sim-handler protocol={protocol}: {suggestion(protocol, _PROTOCOLS)}")
    changes: dict[str, Any] = {"protocol": protocol, "driver": "", "prologix": None}
    if protocol == "binon":
        server = HandlerServer(SimulatedBinon(script, sites))
        changes["address"] = f"TCPIP::{HOST},{server.port}::gpib0,7::INSTR"
    elif protocol == "exatron":
        server = HandlerServer(SimulatedExatron(script))
        changes["address"] = f"TCPIP::{HOST}::{server.port}::SOCKET"
    else:
        highs = entry.waiting_active == "high", entry.sort_active == "high"
        server = HandlerServer(SimulatedTtl(script, *highs, bool(entry.binary_lines)))
        # These lines cannot say that the lot is over.
        longest_gap_s = 2 * script.index_s + script.jam_s * bool(script.jam) + _SPARE_S
        changes |= {"adapter": ADAPTER_SERIAL, "end_after_s": entry.end_after_s or longest_gap_s}
    return server, replace(entry, backend="@py", simulator=f"{HOST}:{server.port}", **changes)


def _script(settings: Mapping[str, str]) -> Script:
    kinds = {name: type(default) for name, default in dataclasses.asdict(Script()).items()}
    values: dict[str, Any] = {}
    for name, text in settings.items():
        if name == "protocol":
            continue
        if name not in kinds:
            raise RefusedError(f"--sim-handler {name}: {suggestion(name, ('protocol', *kinds))}")
        pattern, wanted = _FORMS[kind := kinds[name]]
        if not re.fullmatch(pattern, text, re.ASCII):
            raise RefusedError(f"--sim-handler {name}={text}: give {wanted}")
        values[name] = tuple(map(int, text.split(","))) if kind is tuple else kind(text)
    return Script(**values)
