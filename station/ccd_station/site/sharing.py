"""When a site takes the instruments that it shares with others, and when it gives them back.

A group is kept to the end of the test that took it, so that no other site comes between a plan's
readings. Only a test that captures on the scope lets the meters go meanwhile, and not if it has
read the clock. A plan may also offer them between readings that do not depend on each other.
A bench of one socket has no groups.
"""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.scope import Scope
from ccd_instruments.drivers.switch import Switch
from ccd_reports import record
from ccd_station.config.sites import GROUPS, METERS, SCOPE, group_of, shared_names
from ccd_station.errors import PlanError
from ccd_station.rack.halts import Halts
from ccd_station.rack.lease import Lease, LeaseMarker, Rank
from ccd_station.rack.own_device import blaming
from ccd_station.rack.stopwatch import WAITING
from ccd_station.site.errors import SharedWeldError, WearError

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# What the trace calls the taking and the giving back of a group.
LEASE = "lease"
_LID_POLL_S = 0.25
# How long the guard of a dead holder gets to open that site's relays.
_RECOVERY_S = 60.0


class Sharing:
    def __init__(self, site: "Site", on_sources: Callable[[list[str], bool], None]) -> None:
        """`on_sources` hears that these sources may be on, or are confirmed off."""
        self._site, self._number, self._on_sources = site, site.config.site, on_sources
        shared = shared_names(site.config)
        groups = {group: [n for n in shared if group_of(n) == group] for group in GROUPS}
        self._names = {group: names for group, names in groups.items() if names}
        self._leases = {group: Lease(Path(site.config.leases), group) for group in self._names}
        self.halts = Halts(site.config)
        # Groups that are held, but have yet to be made safe and reset.
        self._unready: set[str] = set()
        # Groups whose settings a plan may have changed through `bench.instrument`.
        self._lent: set[str] = set()
        self._may_be_joined = self._is_powering_down = self._is_waiting = False
        # When this unit first asked for a lease. The oldest goes first, which spreads the sites
        # over the plan, where they would otherwise all want the same group at once.
        self._since_s = math.inf
        self._identities: dict[str, record.Instrument] = {}
        # Whether the running test may use the scope or the generator.
        self._expects_scope = True
        self._needs_scope = self._keeps_scope = self._is_timed = False
        self.on_waiting: Callable[[bool], None] = lambda _: None
        site.rack.share(shared, lambda name: self.take(group_of(name) or ""))

    @property
    def held(self) -> list[str]:
        return [group for group, lease in self._leases.items() if lease.is_held]

    def identify(self) -> Iterator[record.Instrument]:
        """Check and reset each shared instrument, as a unit does those that it has to itself."""
        for group, names in self._names.items():
            self.take(group, reset=True, rank=Rank.AHEAD if group == SCOPE else Rank.TESTING)
            self.give_back_idle()
            yield from (self._identities[name] for name in names)

    def take(self, group: str, reset: bool = False, rank: Rank = Rank.TESTING) -> None:
        if group not in self._leases or self._leases[group].is_held:
            return
        with nullcontext() if self._is_powering_down else self._site.operation():
            if group == SCOPE and METERS in self.held:
                if self._is_in_use(METERS):
                    raise PlanError(
                        "Refused: the scope is wanted while the meters are held, and two sites "
                        'could wait for each other; mark this test `needs("scope")`.'
                    )
                self._give_back(METERS)
            marker = self._await(group, rank)
            self._begin(group, marker)
            self.require_no_halt()
            # A power-down needs only the DMM and the switch, and finds their faults by itself.
            with suppress(InstrumentError) if self._is_powering_down else nullcontext():
                self._make_ready(group, reset or not marker.idle)

    def take_scope_for_proof(self) -> None:
        """Or a new unit could not begin its work with the meters until the scope stood idle."""
        self.take(SCOPE, rank=Rank.AHEAD)

    def require_no_halt(self) -> None:
        """Another site's fault may have spoilt any reading, so not even a failure stands."""
        if not self._is_powering_down and (obstacle := self.halts.obstacle()):
            raise WearError("bench", obstacle)

    def note_fault(self, fault: BaseException) -> None:
        """Call it while the lease is still held, so that no other site gets in between."""
        if isinstance(fault, SharedWeldError):
            self.halts.declare("weld", str(fault))

    def note_sources_after_power_down(self, live: Collection[str]) -> None:
        if shared := [n for group in self._names for n in self._sources(group) if n in live]:
            self.halts.declare("source", f"({', '.join(shared)})")
        else:
            self.halts.lift("source")

    def begin_test(self, needs_scope: bool | None, has_bench: bool) -> None:
        """`needs_scope` is None if the test does not say, and so may need anything."""
        self._expects_scope, self._is_timed = needs_scope is not False, False
        self._needs_scope = bool(needs_scope)
        if has_bench and not needs_scope:
            self.take(METERS)  # Now, as a wait at its first reading would give a slow chip time.

    def keep_time(self) -> None:
        """The plan is timing something, so from here on it must not wait for another site."""
        if self._needs_scope:
            self.before_holding(METERS)
        self.take(METERS)
        self._is_timed = True

    def keep_for_plan(self, name: str) -> None:
        """The settings that a plan makes itself stay until its test ends, and are then reset."""
        if (group := group_of(name)) and name in self._names.get(group, ()):
            self._site.proofs.before_first_use()  # They need both groups, in their order.
            self.before_holding(group)
            self._lent.add(group)

    def before_holding(self, group: str) -> None:
        """Take a group that cannot be given back at will, and first any that comes before it."""
        if self._expects_scope and not self._is_in_use(METERS):
            self.take(SCOPE)
            self._keeps_scope = True
        self.take(group)

    def give_back_idle(self, test_is_over: bool = False) -> None:
        if test_is_over:  # The next test's fixtures run before it has said what it needs.
            self._expects_scope, self._needs_scope, self._is_timed = True, False, False
            self._keeps_scope = False
        for group in self.held:
            if not self._is_in_use(group, test_is_over):
                self._give_back(group)

    def give_back_meters(self) -> None:
        """Unless the SMU is on a pin, or the plan is timing something or has set the DMM up."""
        if METERS in self.held and not (self._is_timed or self._is_in_use(METERS)):
            with self._site.operation():
                self._give_back(METERS)

    def give_way(self) -> None:
        """Lend the meters to a site that is powering down, or that holds the scope."""
        if self.held != [METERS] or self._is_timed or self._is_in_use(METERS):
            return
        with self._site.operation():
            with self._waiting():
                self._pause(0.0)
                if not self._leases[METERS].is_wanted_before(Rank.AHEAD):
                    return
            self._give_back(METERS)
            self.take(METERS, rank=Rank.AHEAD)

    def give_back_scope(self) -> None:
        """For work that needed it for a moment, in a test that may not."""
        if SCOPE in self.held and not (self._keeps_scope or self._is_in_use(SCOPE)):
            self._give_back(SCOPE)

    @contextmanager
    def powering_down(self) -> Iterator[None]:
        """Take over what this site was left holding, and end with nothing held."""
        self._is_powering_down = True
        try:
            for group in self._leases:
                self._take_own_leftover(group)
            yield
        finally:
            self._let_go()
            self._is_powering_down = False

    def give_back_before_rails_fall(self) -> None:
        for group in self.held:
            if group not in self._unready and not self._is_in_use(group):
                with suppress(InstrumentError):  # The end of the power-down tries again.
                    self._give_back(group)

    def close(self) -> None:
        self._let_go()
        if self._number:
            self._site.rack.turns.finish()

    def _is_in_use(self, group: str, test_is_over: bool = False) -> bool:
        if group in self._lent and not test_is_over:
            return True
        return self._site.is_using_smu if group == METERS else self._is_joined()

    def _is_joined(self) -> bool:
        """Whether the fixture's own relays may have the chip on the scope or the generator."""
        joined = self._site.board.is_on_scope_group
        self._may_be_joined = self._may_be_joined if joined is None else joined
        return self._may_be_joined

    def _await(self, group: str, rank: Rank) -> LeaseMarker:
        """Queue for a group, and return the marker that its last holder left."""
        site, lease = self._site, self._leases[group]
        rank = Rank.HOLDING_ANOTHER if self.held else rank
        rank = Rank.POWERING_DOWN if self._is_powering_down else rank
        give_up_at, looked_at = math.inf, -math.inf
        with self._waiting():
            self._pause(0.0)
            self._since_s = min(self._since_s, site.rack.clock.glance())
            with lease.queued(rank, self._since_s, self._number) as ticket:
                while True:
                    if lease.is_next(ticket) and lease.try_take():
                        marker = lease.read()
                        if not marker.joined or marker.site == self._number:
                            return marker
                        lease.release()
                        give_up_at = min(give_up_at, time.monotonic() + _RECOVERY_S)
                        if marker.stuck or time.monotonic() > give_up_at:
                            raise _still_joined(self._names[group][-1], marker.site)
                    self._note_waiting(True)
                    self._pause(_LID_POLL_S)
                    if self._is_powering_down:
                        continue
                    site.stop.poll()
                    self.require_no_halt()
                    if site.board.is_open and site.rack.clock.glance() > looked_at + _LID_POLL_S:
                        looked_at = site.rack.clock.glance()
                        site.power.confirm_lid()
                        site.rack.clock.turn_to(WAITING)

    def _take_own_leftover(self, group: str) -> None:
        """A site that has taken the group over renames its marker once it has made it safe."""
        lease = self._leases[group]
        with suppress(InstrumentError), self._waiting():
            while not lease.is_held and self._is_leftover(lease.read()):
                if not lease.try_take():
                    self._pause(_LID_POLL_S)
                elif self._is_leftover(marker := lease.read()):
                    self._on_sources(self._sources(group), True)
                    self._begin(group, marker)
                else:
                    lease.release()

    def _is_leftover(self, marker: LeaseMarker) -> bool:
        return not marker.idle and marker.site in (0, self._number)

    def _begin(self, group: str, marker: LeaseMarker) -> None:
        rack, names = self._site.rack, self._names[group]
        self._unready.add(group)
        rack.leased_away.difference_update(names)
        rack.turns.note_taken(names)
        rack.trace(LEASE, ":", f"take {group}")
        if group == SCOPE:
            self._may_be_joined = marker.joined
        elif not marker.idle and (switch := rack.find(Switch)):
            switch.forget_routes()
        if marker.idle:
            self._mark(group, LeaseMarker(site=self._number, joined=group == SCOPE))

    def _make_ready(self, group: str, reset: bool) -> None:
        rack, names, entries = self._site.rack, self._names[group], self._site.config.instruments
        for name in names:
            self._identities[name] = rack.connect(name)
        # Only the drivers that we ship are known to keep no state that another site could spoil.
        reset |= any(entries[name].driver or rack.instruments[name].was_disturbed for name in names)
        if reset:
            for name in self._sources(group):
                rack.switch_off(name)
            self._reset(group)
            self._mark(group, LeaseMarker(site=self._number, joined=group == SCOPE))
        self._unready.discard(group)

    def _reset(self, group: str) -> None:
        for name in self._names[group]:
            with blaming(name):
                self._site.rack.instruments[name].reset()

    def _give_back(self, group: str) -> None:
        site, rack = self._site, self._site.rack
        for name in self._sources(group):
            rack.switch_off(name)
        self._on_sources(self._sources(group), False)
        if group == METERS:
            site.voltmeter.disconnect()
        elif pods := pods_of(rack.find(Scope)):
            pods.hide()
        if group in self._lent:
            self._reset(group)
        for name in self._names[group]:
            with blaming(name):
                rack.instruments[name].hand_over()
        self._release(group, LeaseMarker(idle=True))

    def _let_go(self) -> None:
        """What cannot be given back as it should be is left marked, for its next holder to mend."""
        for group in reversed(self.held):
            lease, joined = self._leases[group], group == SCOPE and self._is_joined()
            if not joined and not self._site.is_using_smu and self._site.state != "untouched":
                with suppress(Exception):
                    if group in self._unready:
                        self._make_ready(group, reset=True)
                    self._give_back(group)
            if lease.is_held:
                left = LeaseMarker(False, lease.read().site or self._number, joined, joined)
                with suppress(InstrumentError):
                    self._release(group, left)
                lease.release()

    def _release(self, group: str, marker: LeaseMarker) -> None:
        rack = self._site.rack
        rack.trace(LEASE, ":", f"give back {group}")
        rack.lease_away(self._names[group])
        self._unready.discard(group)
        self._lent.discard(group)
        with self._waiting():
            self._await_turn(partial(rack.turns.wait_to_give_back, self._names[group]))
        try:
            self._mark(group, marker)
        finally:
            self._leases[group].release()
            rack.turns.note_given_back(self._names[group])

    def _sources(self, group: str) -> list[str]:
        return [name for name in self._names[group] if name in self._site.rack.sources]

    def _mark(self, group: str, marker: LeaseMarker) -> None:
        try:
            self._leases[group].mark(marker)
        except OSError as error:
            raise self._unwritable(error) from None

    def _pause(self, seconds: float) -> None:
        self._await_turn(partial(self._site.rack.turns.wait, seconds))

    def _await_turn(self, ask: Callable[[], bool]) -> None:
        site = self._site
        site.rack.clock.turn_to(WAITING)
        while not ask() and site.stop.reason is None:
            self._note_waiting(True)
        site.rack.clock.note_reply()

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._unwritable(error) from None
        finally:
            self._note_waiting(False)

    def _note_waiting(self, waiting: bool) -> None:
        if waiting != self._is_waiting:
            self._is_waiting = waiting
            self.on_waiting(waiting)

    def _unwritable(self, error: OSError) -> InstrumentError:
        folder = self._site.config.leases
        problem = f"the sites' leases cannot be kept in {folder} ({error}); free some space there"
        return InstrumentError("disk", problem)


def _still_joined(name: str, site: int) -> InstrumentError:
    return InstrumentError(
        name,
        f"site {site} may still be joined to it, as its relays are not confirmed open; "
        "mend that site's adapter, and run `ccd-station safe`",
    )
