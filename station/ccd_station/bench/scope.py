"""`bench.scope`: single shots of fixture nodes, through the probe multiplexer."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.scope import Scope, Trigger
from ccd_instruments.waveform import Waveform
from ccd_station.config.load_loop import LoadLoop, load_loop
from ccd_station.config.probing import ScopeWiring
from ccd_station.errors import PlanError, suggestion
from ccd_station.rack.routing import HookupRouter
from ccd_station.site.site import Site

Span = tuple[float, float]
# Room above and below a span, as a fraction of it.
_HEADROOM = 0.2
_SHORTEST_S, _LONGEST_S, _TRIGGER_TIMEOUT_S = 10e-9, 10.0, 0.1
# A damped resonance rises from 10 to 90 % in this many radians.
_RADIANS_AN_EDGE = 2.15
_FEWEST_POINTS, _MOST_POINTS = 100, 2_000_000


class Edge(NamedTuple):
    """A node passing a level."""

    node: str
    volts: float
    rising: bool = True


def middle_of_step(node: str, before: float, after: float) -> Edge:
    return Edge(node, (before + after) / 2, rising=after > before)


class BenchScope:
    """The scope, as a plan uses it: by the fixture's nodes, and not by channel."""

    def __init__(self, site: Site) -> None:
        self._site = site

    @property
    def wiring(self) -> ScopeWiring:
        wiring = self._site.fixture.scope
        if wiring is None:
            raise PlanError("The fixture has no probes; add a [scope] table to fixture.toml.")
        return wiring

    def capture(
        self,
        spans: Mapping[str, Span],
        seconds: float,
        *,
        trigger: Edge | None = None,
        stimulus: Callable[[], object] | None = None,
        points: int = 2000,
    ) -> dict[str, Waveform]:
        """Arm the scope, call `stimulus`, and return each node's trace.

        A span is the two levels between which a node is expected. Traces run for `seconds` after
        the trigger, and a ninth of that before. With no `trigger` they begin after the stimulus.
        A trigger that does not come is the station's fault, so never trigger on an output.
        """
        with self._site.operation():
            channels = {node: self._channel(node) for node in spans}
            if not spans or (trigger and trigger.node not in spans):
                raise PlanError("A capture needs a span for each node, and for its trigger's too.")
        with self.probing(*spans):
            traces = self.shoot(
                {channels[node]: span for node, span in spans.items()},
                seconds,
                trigger and (channels[trigger.node], trigger),
                stimulus,
                points,
            )
        return {node: traces[channel] for node, channel in channels.items()}

    @contextmanager
    def probing(self, *nodes: str) -> Iterator[None]:
        """Keep these nodes, and no others, on the probes for the length of a `with` block."""
        site = self._site
        with site.operation():
            before = site.board.outputs_set("probe")
            taken: dict[int, str] = {}
            for node in nodes:
                if (other := taken.setdefault(self._channel(node), node)) != node:
                    raise PlanError(
                        f"Refused: {other} and {node} share a scope channel, which would join "
                        "them; capture them in turn."
                    )
            # The matrix's capacitance would slow the edges.
            site.router.connect(smu=site.loading)
            self._select(nodes)
        try:
            yield
        finally:
            with site.operation():
                self._select(before)

    def groups(self, nodes: Collection[str], most: int = 4) -> list[list[str]]:
        """These nodes in as few captures as the multiplexer allows, with `most` in each."""
        with self._site.operation():
            queues: dict[int, list[str]] = {}
            for node in nodes:
                queues.setdefault(self._channel(node), []).append(node)
        groups = []
        while waiting := sorted(filter(None, queues.values()), key=len, reverse=True):
            groups.append([queue.pop(0) for queue in waiting[:most]])
        return groups

    def load_tolerance(self, node: str) -> float:
        """The fraction by which a node's load may differ from its fitted capacitors, if any."""
        site = self._site
        farads = site.fixture.load_on(node, site.closed_relays)
        probe = self.wiring.probe_farads
        strays = probe + (site.fixture.stray_on(node) or probe)
        return (farads.uncertainty + strays) / farads if farads else 0.0

    def loop(self, node: str, supply: str | None) -> LoadLoop | None:
        """The loop in which a node's load is charged, with the relays as they are now."""
        site = self._site
        with site.operation():
            if supply is not None and supply not in site.part.pins:
                raise PlanError(f"There is no pin {supply}; {suggestion(supply, site.part.pins)}")
        return load_loop(site.fixture, node, site.closed_relays, supply)

    @property
    def path_rise_s(self) -> float:
        """The longest rise time that the path from a node to its probe may have."""
        return _RADIANS_AN_EDGE * self._site.fixture.probe_ring_s

    def shoot(
        self,
        spans: Mapping[int, Span],
        seconds: float,
        trigger: tuple[int, Edge] | None = None,
        stimulus: Callable[[], object] | None = None,
        points: int = 2000,
    ) -> dict[int, Waveform]:
        """Like `capture`, but by channel, with the multiplexer left as it is."""
        site = self._site
        with site.operation():
            _require_possible(spans.values(), seconds, points)
            scope = site.rack.need(Scope, "scope")
            site.sharing.give_back_meters()
            site.proofs.note_capture()
            if pods := pods_of(scope):
                pods.hide()
            screens = {channel: _screen(span) for channel, span in spans.items()}
            scope.show(screens)
            scope.set_window(-seconds / 9, seconds)
            if trigger is None:
                if stimulus is not None:
                    stimulus()
                # Any edge will do, and so will none.
                channel, (_, top) = next(iter(screens.items()))
                scope.arm(Trigger(scope.source_of(channel), top, True))
                scope.force()
            else:
                channel, edge = trigger
                scope.arm(Trigger(scope.source_of(channel), edge.volts, edge.rising))
                if stimulus is not None:
                    stimulus()
            if not scope.await_capture(_TRIGGER_TIMEOUT_S):
                # A lid that was opened, or a rail that has gone, is the better explanation.
                site.confirm_sound()
                raise InstrumentError(scope.name, _no_trigger(trigger))
            return {channel: scope.read(channel, points) for channel in spans}

    def require_level(self, wave: Waveform, volts: float, what: str) -> None:
        """The station is at fault unless a trace of one of its own sources begins at this level."""
        with self._site.operation():
            found = float(wave.volts[: _FEWEST_POINTS // 10].mean())
            if wave.clipped[0] or abs(found - volts) > 2 * wave.level_error_volts:
                raise InstrumentError(
                    "fixture",
                    f"{what} reads {found:.2f} V on the scope, not {volts:g} V; check that each "
                    "probe is 10:1 and on its channel, and the fixture's reference",
                )

    def _channel(self, node: str) -> int:
        channels = self.wiring.channel_of
        if node not in channels:
            raise PlanError(f"No probe reaches {node}; {suggestion(node, channels)}")
        return channels[node]

    def _select(self, nodes: Collection[str]) -> None:
        board, router = self._site.board, self._site.router
        if isinstance(router, HookupRouter):
            router.require_probes(nodes)
            return
        # Break before make: two nodes on one channel would be shorted together.
        board.switch({f"probe:{n}": False for n in board.outputs_set("probe") if n not in nodes})
        board.switch({f"probe:{node}": True for node in nodes})


def _screen(span: Span) -> Span:
    low, high = sorted(span)
    return low - _HEADROOM * (high - low), high + _HEADROOM * (high - low)


def _require_possible(spans: Collection[Span], seconds: float, points: int) -> None:
    for span in spans:
        if not all(map(math.isfinite, span)) or span[0] == span[1]:
            raise PlanError(f"Cannot capture a span of {span}; give two different levels in volts.")
    if not _SHORTEST_S <= seconds <= _LONGEST_S:
        raise PlanError(f"Cannot capture {seconds} s; give {_SHORTEST_S:g} to {_LONGEST_S:g} s.")
    if not _FEWEST_POINTS <= points <= _MOST_POINTS:
        raise PlanError(f"Cannot capture {points} points; give {_FEWEST_POINTS} to {_MOST_POINTS}.")


def _no_trigger(trigger: tuple[int, Edge] | None) -> str:
    if trigger is None:
        return "did not capture when told to; press Default Setup on it"
    channel, edge = trigger
    return (
        f"did not see {edge.node} {'rise' if edge.rising else 'fall'} through {edge.volts:.3g} V; "
        f"check the probe on channel {channel}, and the fixture's multiplexer and pin driver"
    )
