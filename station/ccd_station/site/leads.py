"""Proves, once a unit, that the meters and supplies reach the fixture.

An instrument whose lead is off answers as usual. Unproved, a good chip would fail, and a charged
capacitor would read as empty.
"""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.smu import Smu
from ccd_instruments.errors import InstrumentError
from ccd_station.config.fixture import feed_of
from ccd_station.config.part import GND

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# As in the contact test that follows, so that no range changes.
_LOOP_AMPS, _LOOP_LIMIT_VOLTS = -100e-6, 2.0
_MOST_LOOP_VOLTS = 0.05
# What a supply's leads and the power relay may drop.
_NEAR_VOLTS, _NEAR_FRACTION = 0.1, 0.03
# An open input may drift to less than this.
_LEAST_TELLING_VOLTS = 0.5
_RESOLVE_VOLTS = 0.02


class Leads:
    def __init__(self, site: "Site") -> None:
        self._site = site
        self._smu_proved = False
        self._proved_rails: set[str] = set()
        # Set if the DMM has found no rail where it should be.
        self.blind_dmm: InstrumentError | None = None

    def prove_smu(self, smu: Smu, mark_live: Callable[[str], None]) -> None:
        """Pass a current from HI to LO through the ground's column, which leaves the chip out."""
        site = self._site
        if self._smu_proved or GND not in site.router.nodes:
            return
        smu.configure("CURR", _LOOP_AMPS, _LOOP_LIMIT_VOLTS, load_farads=0.0)
        site.router.connect(smu=(GND, (GND,)))
        mark_live(smu.name)
        reading = smu.measure_once()
        if reading.limited or abs(reading.value) > _MOST_LOOP_VOLTS:
            raise InstrumentError(
                smu.name,
                "its current does not come back through the matrix; check its four leads, that "
                "they are in its front terminals, and the matrix's cable to the fixture",
            )
        self._smu_proved = True

    def prepare_dmm(self) -> None:
        """Have the DMM change to the rails' range while the unpowered tests run."""
        if self._unproved(self._site.part.rails):
            self._dmm.prepare(self._highest_volts, _RESOLVE_VOLTS)

    def prove_rails(self, rails: Collection[str]) -> None:
        """Read rails that have just risen where they enter the fixture, before any others rise."""
        if self._astray(rails):
            # The lid, or a chip that overloads a rail, is the better explanation.
            self._site.power.confirm_relay()
            self._site.rails.confirm_sound()
            for rail, found in self._astray(rails).items():
                raise self._blame(rail, found)

    @property
    def _dmm(self) -> Dmm:
        return self._site.rack.need(Dmm, "dmm")

    @property
    def _highest_volts(self) -> float:
        return max(map(abs, self._site.part.nominal.values()))

    def _unproved(self, rails: Collection[str]) -> list[str]:
        """Only rails that the DMM can be switched to without the operator's help can be proved."""
        site, nodes = self._site, self._site.router.nodes
        if site.fixture.router not in ("matrix", "relays") or not site.rack.find(Dmm):
            return []
        return [r for r in rails if r not in self._proved_rails and {feed_of(r), GND} <= {*nodes}]

    def _astray(self, rails: Collection[str]) -> dict[str, float]:
        site, astray = self._site, {}
        for rail in self._unproved(rails):
            found = site.read_volts(feed_of(rail), GND, self._highest_volts, _RESOLVE_VOLTS)
            wanted = site.rails.volts[rail]
            if not abs(found - wanted) <= _NEAR_VOLTS + _NEAR_FRACTION * abs(wanted):
                astray[rail] = float(found)
            elif abs(wanted) > _LEAST_TELLING_VOLTS:
                self._proved_rails.add(rail)
        return astray

    def _blame(self, rail: str, found: float) -> InstrumentError:
        site = self._site
        supply = site.fixture.rails[rail].supply
        problem = f"{rail} reads {found:z.2f} V in the fixture, not {site.rails.volts[rail]:g} V"
        if self._proved_rails:
            return InstrumentError(supply, f"{problem}; check that rail's leads")
        self.blind_dmm = InstrumentError(
            self._dmm.name,
            f"{problem}; check its leads and Front/Rear switch, and {supply}'s leads",
        )
        return self.blind_dmm
