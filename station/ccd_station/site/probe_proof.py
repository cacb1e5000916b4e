"""Proves the probe multiplexer and the scope's leads, with no power on the chip.

Two relays of one channel join their nodes, so the SMU can pass its current through both. That is
also why a weld must be found before power: it would short one of the chip's outputs to another.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.scope import Scope, Trigger
from ccd_station.config.fixture import Fixture
from ccd_station.config.parasitics import column_relay
from ccd_station.rack.routing import MatrixRouter, Row
from ccd_station.site.errors import SharedWeldError, WearError
from ccd_station.site.matrix_proof import Columns, MatrixProof
from ccd_station.site.switched_loads import TIE_OHMS, tied_to

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# A pin that the SMU cannot take this far from ground is shorted, and tells nothing of its probe.
_LEAST_TELLING_VOLTS = 0.3
_CAPTURE_S, _POINTS, _TIMEOUT_S = 1e-4, 100, 1.0


class Tap(NamedTuple):
    """A probed node, and how the SMU gets to it."""

    relay: str
    channel: int
    # The node on the matrix, and the fixture's relay that leads on from there, if one does.
    node: str
    through: tuple[str, ...] = ()


def taps_of(fixture: Fixture) -> list[Tap]:
    """Those that are simplest to reach, and quickest to charge, come first."""
    taps = []
    links = [c for c in fixture.components if c.kind == "resistor" and c.value < TIE_OHMS]
    for node, channel in fixture.scope.channel_of.items() if fixture.scope else ():
        ways = [(node, "")]
        ways += ((end, c.relay) for c in links if node in c.between for end in c.between)
        for end, relay in [way for way in ways if way[0] in fixture.columns][:1]:
            taps.append(Tap(f"probe:{node}", channel, end, (f"relay:{relay}",) * bool(relay)))
    return sorted(taps, key=lambda tap: (tap.through, fixture.farads_on(tap.node, [])))


class ProbeProof:
    """Each method yields the faults that it finds."""

    def __init__(self, site: "Site", matrix: MatrixRouter, columns: MatrixProof) -> None:
        self._site, self._matrix, self._columns = site, matrix, columns
        self._taps = taps_of(site.fixture)
        self._firsts = list({tap.channel: tap for tap in reversed(self._taps)}.values())

    def welds(self) -> Iterator[WearError]:
        """With one relay closed on each channel, its node must reach no other of that channel."""
        seconds = [partner for tap in self._firsts for partner in self._partners(tap)[:1]]
        for closed in filter(None, (self._firsts, seconds)):
            others = [other for tap in closed for other in self._partners(tap)]
            if others and self._joins(closed, others, closed):
                for tap in closed:
                    for other in self._partners(tap):
                        # A short in the chip would be there with the relay open as well.
                        if self._joins([tap], [other], [tap]) and not self._joins([tap], [other]):
                            problem = f"relay {other.relay} is welded; replace it"
                            yield SharedWeldError("fixture", problem)
                            return

    def open_relays(self, relays: Collection[str]) -> Iterator[WearError]:
        """A second partner is tried, so that the first one's fault is not blamed on this relay."""
        proved: set[Tap] = set()
        for tap in self._taps:
            if tap.relay in relays and tap not in proved:
                partners = sorted(self._partners(tap), key=proved.__contains__)[:2]
                joined = (p for p in partners if self._joins([tap], [p], [tap, p]))
                if partner := next(joined, None):
                    proved.update((tap, partner))
                elif partners:
                    # With only one partner, either of the two may be the bad one.
                    yield self._never_closes(tap, *partners * (len(partners) == 1))

    def leads(self, relays: Collection[str]) -> Iterator[WearError]:
        """Each channel that has one of these relays must see what the SMU puts on its own node."""
        if (scope := self._site.rack.find(Scope)) is None:
            return
        for channel in sorted({tap.channel for tap in self._taps if tap.relay in relays}):
            yield from self._lead_fault(scope, channel)

    def _lead_fault(self, scope: Scope, channel: int) -> list[WearError]:
        """One pin may be a bad chip's, so any of three clears the channel."""
        faults = []
        for tap in [tap for tap in self._taps if tap.channel == channel][:3]:
            routes = self._routes([tap.node], self._matrix.nodes)
            with (
                self._closing(tap.relay, *tap.through),
                self._columns.forcing(routes, self._matrix.nodes) as test,
            ):
                if abs(forced := float(test.hold().value)) < _LEAST_TELLING_VOLTS:
                    continue
                seen = _level_on(scope, channel, forced)
            if abs(seen - forced) < abs(forced) / 2:
                return []
            problem = f"channel {channel} reads {seen:z.2f} V where {tap.node} is at {forced:.2f} V"
            remedy = "check that its probe is on, is 10:1 and is not swapped with another"
            faults.append(WearError(scope.name, f"{problem}; {remedy}"))
        return faults[:1]

    def _never_closes(self, *suspects: Tap) -> WearError:
        relays = [relay for tap in suspects for relay in (tap.relay, *tap.through)]
        relays += (
            column_relay(tap.node)
            for tap in suspects
            if tap.node in self._site.fixture.isolated and not self._columns.reaches_diode(tap.node)
        )
        return WearError("fixture", f"relay {' or '.join(relays)} does not close; replace it")

    def _partners(self, tap: Tap) -> list[Tap]:
        near = tied_to(self._site.fixture, tap.node)
        return [
            each for each in self._taps if each.channel == tap.channel and each.node not in near
        ]

    def _joins(self, highs: list[Tap], lows: list[Tap], closed: Collection[Tap] = ()) -> bool:
        through = {relay for tap in (*highs, *lows) for relay in tap.through}
        ends = [tap.node for tap in highs], [tap.node for tap in lows]
        with self._closing(*through, *(tap.relay for tap in closed)):
            return self._columns.conducts(self._routes(*ends), [*ends[0], *ends[1]])

    def _routes(self, highs: Collection[str], lows: Collection[str]) -> Columns:
        near = set[str]().union(*(tied_to(self._site.fixture, node) for node in highs))
        column_of = self._matrix.column_of
        return {
            Row.SMU_HI: [column_of[node] for node in highs],
            Row.SMU_LO: [column_of[node] for node in lows if node not in near],
        }

    @contextmanager
    def _closing(self, *relays: str) -> Iterator[None]:
        if any(relay.startswith("probe:") for relay in relays):
            # First, as the wait for it opens the matrix.
            self._site.sharing.take_scope_for_proof()
        if any(relay.startswith("relay:") for relay in relays):
            self._columns.ground_all()
        self._site.board.switch(dict.fromkeys(relays, True))
        yield
        self._site.board.switch(dict.fromkeys(relays, False))


def _level_on(scope: Scope, channel: int, about: float) -> float:
    if pods := pods_of(scope):
        pods.hide()
    top = abs(about) * 1.5
    scope.show({channel: (-top, top)})
    scope.set_window(-_CAPTURE_S / 9, _CAPTURE_S)
    scope.arm(Trigger(scope.source_of(channel), top, True))
    scope.force()
    if not scope.await_capture(_TIMEOUT_S):
        raise WearError(scope.name, "takes no trace when it is told to; restart it")
    return float(scope.read(channel, _POINTS).volts.mean())
