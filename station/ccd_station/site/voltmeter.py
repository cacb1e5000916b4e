"""The DMM on the fixture's nodes, with evidence that each reading is theirs.

An input that is not connected keeps the charge that it had, and a frozen meter its last number.
Either looks like a reading, but neither changes sign when the leads change places. So they change
places for every reading, and a reading that does not mirror the one before is taken both ways.
Only along a staircase, which neither can imitate, do they stay where they are.
"""

import math
from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ccd_instruments import InstrumentError, Reading
from ccd_instruments.drivers.dmm import Dmm
from ccd_station.config.fixture import feed_of
from ccd_station.config.part import GND
from ccd_station.config.timing import RUN
from ccd_station.site.errors import WearError

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# How far a node may move between a reading and its reversal.
_DRIFT_FRACTION, _DRIFT_UNCERTAINTIES = 0.02, 4
# How much larger or smaller than the one before a reading may be, and still mirror it.
_MIRROR_RATIO = 1.5
# And how much larger or smaller than the one before a step of a staircase may be.
_STEP_RATIO = 2.0
# What a supply's leads and the power relay may drop.
_NEAR_VOLTS, _NEAR_FRACTION = 0.1, 0.03
# An open input may drift to less than this.
_LEAST_TELLING_VOLTS = 0.5
_COARSE_VOLTS = 0.02
_MARGIN_VOLTS = 0.1


class _Taken(NamedTuple):
    high: str
    low: str
    # The DMM's HI lead was on `low`, and its LO lead on `high`.
    backward: bool
    # Of `high` above `low`, whichever way round the leads were.
    volts: Reading
    # How far it is beyond the reading before, away from zero.
    step: float = 0.0
    # The reading before made a step of about that size too.
    is_on_staircase: bool = False


class Voltmeter:
    def __init__(self, site: "Site") -> None:
        self._site = site
        # The last reading, if it was shown to be real and the DMM has been nowhere else since.
        self._last: _Taken | None = None
        # Each rail that has been seen in the fixture, with the level that it was seen at.
        self._proved_levels: set[tuple[str, float]] = set()
        self._proved_margins: set[str] = set()
        self._wired_readings: dict[str, Reading] = {}
        # Set if the DMM has found no rail where it should be. It then vouches for no discharge.
        self.fault: InstrumentError | None = None

    def read(
        self, high: str, low: str, up_to: float, resolve: float, whole_cycles: bool = False
    ) -> Reading:
        """Read between two nodes. The SMU keeps any pin that it is loading."""
        site = self._site
        site.proofs.before_first_use()
        measure = partial(self._dmm.measure_volts, up_to, resolve, whole_cycles=whole_cycles)

        def take(backward: bool) -> _Taken:
            self.connect(*((low, high) if backward else (high, low)))
            return _Taken(high, low, backward, -measure() if backward else measure())

        before = self._last if self._last and self._last.low == low else None
        if before and before.high == high and before.is_on_staircase:
            further = _after(before, take(before.backward))
            if further.is_on_staircase:
                self._last = further
                return further.volts
        first = take(backward=before is not None and not before.backward)
        if not self._is_switched:
            return first.volts
        taken = [first]
        if not (before and _mirrors(before, first)):
            taken.append(take(not first.backward))
            if not _are_alike(*(each.volts for each in taken)):
                # The node may have just moved, or a relay missed once.
                taken = [taken[1], take(first.backward)]
            if not _are_alike(*(each.volts for each in taken)):
                self.confirm_leads()
                site.proofs.note_unreversed(high, low)
                return first.volts
        self._last = _after(before, taken[-1]) if before else taken[-1]
        if _is_zero(taken[-1].volts):
            site.proofs.note_unseen(high, low)
        elif high not in (site.loading or ())[:1]:  # The SMU alone could have given that reading.
            site.proofs.note_seen(high)
        # The meter's offset cancels between two readings that were taken the same way round.
        return min(taken, key=lambda each: each.backward).volts

    def read_wired(
        self, name: str, up_to: float, resolve: float, whole_cycles: bool = False
    ) -> Reading:
        """Read a DMM that is on two nodes for good, so that its leads cannot change places.

        The switched DMM checks it, if it can, unless it has moved as no open input would.
        """
        meter, leads = self._site.rack.devices[name], self._site.fixture.meters[name]
        assert isinstance(meter, Dmm)
        volts = meter.measure_volts(up_to, resolve, whole_cycles=whole_cycles)
        before, self._wired_readings[name] = self._wired_readings.get(name), volts
        if self.reaches(*leads) and (before is None or not _moved_outward(before, volts)):
            other = self.read(*leads, up_to, resolve, whole_cycles)
            again = meter.measure_volts(up_to, resolve, whole_cycles=whole_cycles)
            if self._last and not any(_are_alike(other, each) for each in (volts, again)):
                raise WearError(
                    name,
                    f"reads {volts:z.4g} V where {self._dmm.name} reads {other:z.4g} V; check its "
                    "leads, and restart it if it is frozen",
                )
        return volts

    def connect(self, high: str, low: str) -> None:
        """Put the DMM on two nodes, where the next `read` of them will begin."""
        self._last = None
        self._site.router.connect(smu=self._site.loading, dmm=(high, low))

    def disconnect(self) -> None:
        """Open every route. The next reading must then be its own evidence."""
        self._last = None
        self._site.router.connect()

    def read_level(self, high: str, low: str, about: float) -> float:
        """One quick reading of a level that the station set, which is its own evidence."""
        self._dmm.prepare(max(abs(about), self._highest_volts), _COARSE_VOLTS)
        self.connect(high, low)
        return self.read_coarsely(about)

    def read_coarsely(self, about: float = 0.0) -> float:
        """The same, with the routes as they are. It uses the rails' range if that is enough."""
        self._last = None
        return float(self._dmm.measure_volts(max(abs(about), self._highest_volts), _COARSE_VOLTS))

    def reaches(self, *nodes: str) -> bool:
        return self._is_switched and set(nodes) <= set(self._site.router.nodes)

    def prepare(self) -> None:
        """Have the DMM change to the rails' range while the other instruments are set up."""
        if self._readable(self._site.part.rails) and self._site.rack.at_hand(Dmm):
            self._dmm.prepare(self._highest_volts, _COARSE_VOLTS)

    def prove_rails(self, rails: Collection[str]) -> None:
        """Read rails that have just risen where they enter the fixture, before any others rise."""
        levels = self._site.rails.volts
        new = [r for r in self._readable(rails) if (r, levels[r]) not in self._proved_levels]
        if astray := self._astray(new):
            # The lid, or a chip that overloads a rail, is the better explanation.
            self._site.power.confirm_relay()
            self._site.rails.confirm_sound()
            for rail, found in self._astray(astray).items():
                raise self._blame(rail, found, levels[rail])
        self._proved_levels.update((rail, levels[rail]) for rail in new)

    def confirm_leads(self) -> None:
        """Read every rail again. A lead that came off or a meter that froze is still so now."""
        site, rails = self._site, self._live_rails
        if not rails:
            site.proofs.suspect(GND)
            return
        # An open input, or a frozen meter, may happen to hold the level of every rail.
        for rail, backward in [(rails[0], True), *((rail, False) for rail in rails)]:
            level = site.rails.volts[rail]  # Halfway through a power-up, the supply is beyond that.
            if not (site.is_powered and _is_near(self._read_rail(rail, backward), level)):
                site.power.confirm_relay()
                # A chip may move a rail, but then it moves the supply's terminals too.
                given = site.rails.regulated_volts(rail)
                if given is not None and not _is_near(
                    found := self._read_rail(rail, backward), given
                ):
                    raise self._blame(rail, found, given)

    def prove_margin(self, output: str) -> None:
        """Once a unit, see a margin's level on an input that is driven to it, if there is one."""
        site = self._site
        pins, is_high, volts = site.fixture.margin_outputs[output]
        busy = (site.loading or ())[:1]
        there = [p for p in pins if site.board.is_high(p) == is_high and p not in busy]
        there = [p for p in there if self.reaches(p, GND) and p not in site.fixture.undriven]
        if output in self._proved_margins or not there or site.board.is_set(RUN):
            return
        # One pin may be a bad chip's, which drags its driver.
        if not any(abs(self.read_level(p, GND, volts) - volts) < _MARGIN_VOLTS for p in there[:3]):
            site.confirm_sound()
            problem = f"the DMM does not see the {volts:g} V of {output} on {there[0]}"
            raise WearError("fixture", f"{problem}; check that switch, and the DMM's leads")
        site.router.connect(smu=site.loading)
        self._proved_margins.add(output)

    @property
    def _dmm(self) -> Dmm:
        return self._site.rack.need(Dmm, "dmm")

    @property
    def _is_switched(self) -> bool:
        """Whether the DMM moves from node to node without the operator's help."""
        site = self._site
        return site.fixture.router in ("matrix", "relays") and site.rack.find(Dmm) is not None

    @property
    def _highest_volts(self) -> float:
        return max(map(abs, self._site.part.nominal.values()))

    def _readable(self, rails: Collection[str]) -> list[str]:
        return [rail for rail in rails if self.reaches(feed_of(rail), GND)]

    @property
    def _live_rails(self) -> list[str]:
        levels = self._site.rails.volts
        return [r for r in self._readable(levels) if abs(levels[r]) > _LEAST_TELLING_VOLTS]

    def _read_rail(self, rail: str, backward: bool = False) -> float:
        sign = -1 if backward else 1
        high, low = (feed_of(rail), GND)[::sign]
        return sign * self.read_level(high, low, self._site.rails.volts[rail])

    def _astray(self, rails: Collection[str]) -> dict[str, float]:
        """What each of these rails reads in the fixture, if that is not its level."""
        found, levels = {rail: self._read_rail(rail) for rail in rails}, self._site.rails.volts
        return {rail: volts for rail, volts in found.items() if not _is_near(volts, levels[rail])}

    def _reverses_on(self, rail: str) -> bool:
        volts = self._read_rail(rail)
        return abs(volts) > _LEAST_TELLING_VOLTS and _is_near(self._read_rail(rail, True), volts)

    def _blame(self, rail: str, found: float, wanted: float) -> InstrumentError:
        """The DMM is cleared by any rail that it reads alike both ways round."""
        supply = self._site.fixture.rails[rail].supply
        problem = f"{rail} reads {found:z.2f} V in the fixture, not {wanted:.3g} V"
        if any(map(self._reverses_on, self._live_rails)):
            return WearError(supply, f"{problem}; check that rail's leads and relays")
        self.fault = WearError(
            self._dmm.name,
            f"{problem}; check its leads and Front/Rear switch, that it is not frozen, and "
            f"{supply}'s leads",
        )
        return self.fault


def _are_alike(one: Reading, other: Reading) -> bool:
    if math.isinf(one) or math.isinf(other):
        return float(one) == float(other)
    return abs(one - other) <= _DRIFT_FRACTION * abs(one) + _DRIFT_UNCERTAINTIES * one.uncertainty


def _moved_outward(before: Reading, after: Reading) -> bool:
    """An open input only keeps its charge or loses it."""
    return abs(after) > abs(before) and not _are_alike(before, after)


def _after(before: _Taken, taken: _Taken) -> _Taken:
    """A reading, with the step that it makes from the one before.

    Only steps above ground count. A lead that left the reference would still pass on a part of each
    step, and it is the ground's relays that `confirm_leads` proves again.
    """
    step = abs(float(taken.volts)) - abs(float(before.volts))
    is_distinct = _DRIFT_UNCERTAINTIES * taken.volts.uncertainty < step < math.inf
    if not (is_distinct and (taken.high, taken.low) == (before.high, GND)):
        return taken
    is_like = before.step / _STEP_RATIO <= step <= before.step * _STEP_RATIO
    return taken._replace(step=step, is_on_staircase=is_like)


def _mirrors(before: _Taken, after: _Taken) -> bool:
    """Whether the DMM has gone from about one number to its negative, as its leads have."""
    if before.high == after.high and _are_alike(before.volts, after.volts):
        return True
    if _is_zero(before.volts) or _is_zero(after.volts):
        return False
    return 1 / _MIRROR_RATIO <= float(after.volts) / float(before.volts) <= _MIRROR_RATIO


def _is_zero(volts: Reading) -> bool:
    """Zero has no sign to change."""
    return math.isfinite(volts) and abs(volts) <= _DRIFT_UNCERTAINTIES * volts.uncertainty


def _is_near(found: float, wanted: float) -> bool:
    return abs(found - wanted) <= _NEAR_VOLTS + _NEAR_FRACTION * abs(wanted)
