"""The [scope] and [leakage] tables of fixture.toml."""

from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from msgspec import Meta

from ccd_station.config.part import Positive, unknown
from ccd_station.config.toml_file import Strict

BIAS_LOW, BIAS_HIGH = "bias:low", "bias:high"
Tolerance = Annotated[float, Meta(gt=0, lt=1)]


class ScopeWiring(Strict, frozen=True):
    """A relay multiplexer in front of each 10:1 probe, with its paths trimmed to equal delay."""

    # The nodes that each channel reaches, from channel 1. [[hookups]] take its place.
    channels: Annotated[tuple[tuple[str, ...], ...], Meta(max_length=4)] = ()
    probe_ohms: Positive = 10e6
    probe_ohms_tolerance: Tolerance = 0.02
    probe_farads: Positive = 11e-12
    # The most by which two paths differ.
    skew_s: Positive = 0.2e-9

    @property
    def channel_of(self) -> dict[str, int]:
        return {node: n for n, nodes in enumerate(self.channels, start=1) for node in nodes}

    def problems(self, known: Collection[str]) -> Iterator[str]:
        nodes = [node for nodes in self.channels for node in nodes]
        if not self.channels:
            yield "scope: list the nodes that each of its `channels` reaches"
        yield from unknown("scope.channels", "node", nodes, known)
        for node in sorted({node for node in nodes if nodes.count(node) > 1}):
            yield f"scope.channels: {node} is used twice; remove one"


class LeakageWiring(Strict, frozen=True):
    """Two reference levels, either of which is switched to each probe's tip through `ohms`."""

    # "drop" reads the voltage across the resistor. "slope" charges the pin's capacitor, lets go,
    # and reads how fast it drifts.
    method: Literal["drop", "slope"]
    pins: tuple[str, ...]
    low_volts: Annotated[float, Meta(ge=0.2)]
    high_volts: Positive
    full_scale_amps: Positive
    ohms: Positive = 4700.0
    ohms_tolerance: Tolerance = 0.001
    # Relays that are closed for the measurement.
    relays: tuple[str, ...] = ()

    @property
    def levels(self) -> dict[str, float]:
        return {BIAS_LOW: self.low_volts, BIAS_HIGH: self.high_volts}

    def problems(self, scope: ScopeWiring | None, relays: Collection[str]) -> Iterator[str]:
        probed = scope.channel_of if scope else ()
        yield from unknown("leakage.pins", "scope channel for", self.pins, probed)
        yield from unknown("leakage.relays", "relay", self.relays, relays)
        if self.low_volts >= self.high_volts:
            yield "leakage: low_volts is not below high_volts; swap them"
        if self.method == "slope" and scope and len(scope.channels) < 2:
            yield "leakage: the slope method triggers on a free channel; add one to scope.channels"
