"""`bench`: what a plan measures with, in terms of pins, volts and amps."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ccd_instruments import InstrumentError, Reading
from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.scope import Scope
from ccd_instruments.drivers.smu import SmuReading
from ccd_station.bench.bias import Bias
from ccd_station.bench.hands import Hands
from ccd_station.bench.instrument import LentDevice
from ccd_station.bench.scope import BenchScope
from ccd_station.config.fixture import feed_of
from ccd_station.config.parasitics import HumChoice
from ccd_station.config.part import GND
from ccd_station.errors import PlanError, suggestion
from ccd_station.site.lcr_signal import LcrSignal
from ccd_station.site.site import Site
from ccd_station.site.smu_sweep import SmuSweep
from ccd_station.site.stimuli import SmuForce, SmuLoad, SmuPulse

_TIME_CONSTANTS, _BOARD_LEAKAGE_AMPS = 12, 10e-9
# The DMM's range and resolution across a shunt.
_SHUNT_READING_VOLTS = 0.1, 1.001e-6
# A pin that is read is taken to be held through this or less. The mains' current flows through it.
_SOURCE_OHMS = 10e3


class Bench:
    """The instruments, as a plan uses them: by pins, volts and amps.

    Positive current flows into the pin. A reading that is beyond its range, or is taken at the
    SMU's limit, is infinite.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self.scope, self.bias = BenchScope(site), Bias(site)
        self.hands = Hands(site)
        # The current that `load` is passing through a pin.
        self._load_amps = 0.0
        # What keeps a pin at its voltage during `hold`.
        self._holder: SmuForce | None = None

    def measure_volts(
        self,
        pin: str,
        reference: str = GND,
        *,
        up_to: float = 10.0,
        resolve: float | None = None,
        source_ohms: float = _SOURCE_OHMS,
    ) -> Reading:
        """Read a pin against a reference on the DMM.

        `up_to` is the largest value expected, and `resolve` the smallest step that matters
        (by default 10 ppm of `up_to`). They choose the range and the integration time.
        `source_ohms` is the most resistance through which the pin is held. The lower it is, the
        less mains hum there can be, and the sooner a reading shorter than a line cycle will do.
        """
        site = self._site
        with site.operation():
            if not 0 <= source_ohms < math.inf:
                raise PlanError(
                    f"Cannot read {pin} with source_ohms={source_ohms}; give 0 or more."
                )
            resolve = up_to * 1.001e-5 if resolve is None else resolve
            volts = self._read_volts(pin, reference, up_to, resolve, source_ohms)
            contacts = site.fixture.contact_ohms(pin) + site.fixture.contact_ohms(reference)
            return volts + Reading(0.0, self._load_amps * contacts)

    def measure_supply_amps(self, rail: str) -> Reading:
        """The current that the chip draws from a rail, from the drop across the fixture's shunt."""
        site = self._site
        with site.operation():
            if rail not in site.fixture.rails:
                raise PlanError(f"There is no rail {rail}; {suggestion(rail, site.part.rails)}")
            closed = site.closed_relays
            if (ohms := site.fixture.shunt_of(rail, closed)) is None:
                raise PlanError(f"The fixture has no shunt on {rail}; turn that row off.")
            # A large shunt and the pin's decoupling are slow, and the DMM's own arrival stirs them.
            if (
                settle_s := _TIME_CONSTANTS * float(ohms) * site.fixture.farads_on(rail, closed)
            ) > 1e-3:
                if {feed_of(rail), rail} not in map(set, site.fixture.meters.values()):
                    site.voltmeter.connect(feed_of(rail), rail)
                self.wait(settle_s)
            drop = self._read_volts(feed_of(rail), rail, *_SHUNT_READING_VOLTS, float(ohms))
            leak = abs(site.rails.volts[rail]) / site.fixture.budget.insulation_ohms
            return drop / ohms + Reading(0.0, max(leak, _BOARD_LEAKAGE_AMPS))

    def force_volts(
        self,
        pin: str,
        volts: float,
        *,
        limit_amps: float,
        reference: str = GND,
        ground_others: bool = False,
        settle_s: float = 0.0,
    ) -> Reading:
        """Force a pin to a voltage with the SMU, and read the current.

        The pin's logic driver is disconnected meanwhile. `ground_others` is as for `force_amps`.
        """
        with self._site.operation():
            lows = self._lows(pin, reference, ground_others)
            force = SmuForce(self._site, "VOLT", pin, lows, volts, limit_amps)
            with self._site.sourcing(force):
                return _unless_limited(force.read_amps(settle_s))

    def sweep_volts(
        self, pin: str, levels: Collection[float], *, limit_amps: float, reference: str = GND
    ) -> dict[float, Reading]:
        """The current at each of some voltages, at a few milliseconds a level.

        The readings are too short to reject mains hum, so their uncertainty counts all of it.
        """
        site = self._site
        with site.operation():
            if not len(levels):
                raise PlanError(f"Cannot sweep {pin} over no levels; give one or more.")
            with site.sourcing(SmuSweep(site, pin, reference, levels, limit_amps)) as sweep:
                found = dict(sweep.readings())
        return {volts: _unless_limited(found[volts]) for volts in levels}

    def force_amps(
        self,
        pin: str,
        amps: float,
        *,
        limit_volts: float,
        reference: str = GND,
        ground_others: bool = False,
        settle_s: float = 0.0,
    ) -> Reading:
        """Force a current with the SMU, off the pin's driver, and read the voltage.

        It waits for the fixture's capacitance on the pin to charge, and then for `settle_s`.
        `ground_others` ties every other pin of an unpowered chip to the reference.
        """
        site = self._site
        with site.operation():
            lows = self._lows(pin, reference, ground_others)
            force = SmuForce(site, "CURR", pin, lows, math.copysign(limit_volts, amps), amps)
            with site.sourcing(force):
                farads = site.fixture.farads_on(pin, site.closed_relays)
                return _unless_limited(
                    force.read_volts(settle_s + farads * abs(limit_volts / amps))
                )

    def _lows(self, pin: str, reference: str, ground_others: bool) -> tuple[str, ...]:
        if not ground_others:
            return (reference,)
        site = self._site
        if site.is_powered:
            raise PlanError("Refused: grounding pins would short the rails; power off first.")
        pins = (node for node in site.router.nodes if node in site.part.pins)
        return (reference, *(other for other in pins if other not in (pin, reference)))

    @contextmanager
    def load(
        self,
        pin: str,
        amps: float,
        *,
        toward_volts: float,
        reference: str = GND,
        settle_s: float = 0.0,
    ) -> Iterator[Reading]:
        """Load an output while the DMM reads it, and yield the current that really flows.

        The SMU pulls the pin toward a voltage, limited to `amps`. So a dead output ends at that
        voltage, where a current source would drag it beyond its ratings. The current is read after
        `settle_s`.
        """
        with self._forcing(SmuLoad, pin, reference, toward_volts, amps, settle_s) as (_, drawn):
            yield drawn.value

    @contextmanager
    def hold(
        self,
        pin: str,
        volts: float,
        *,
        limit_amps: float,
        reference: str = GND,
        settle_s: float = 0.0,
    ) -> Iterator[Reading]:
        """Keep a pin at a voltage, off its driver, for a `with` block, and yield its current.

        While the SMU is at its limit the pin is not at that voltage. The current is then infinite,
        and so is every reading of the DMM.
        """
        with self._forcing(SmuForce, pin, reference, volts, limit_amps, settle_s) as (force, drawn):
            self._holder = force
            try:
                yield _unless_limited(drawn)
            finally:
                self._holder = None

    def pulse_ohms(self, pin: str, amps: float, *, reference: str = GND) -> Reading:
        """The resistance of a closed switch, from one pulse within part.toml's [pulse].

        A switch that is not closed, as the DMM finds first, gets no pulse and reads as infinite.
        """
        site = self._site
        with site.operation(), site.sourcing(SmuPulse(site, pin, reference, amps)) as pulse:
            at_rest = site.voltmeter.read(
                pin, reference, pulse.limit_volts, pulse.limit_volts * 1e-4
            )
            if abs(at_rest) > pulse.limit_volts:
                return Reading(math.inf)
            reading, forced = pulse.fire()
            if reading.limited:
                return Reading(math.inf)
            contacts = site.fixture.contact_ohms(pin) + site.fixture.contact_ohms(reference)
            # The contacts only add, anything from none of their budget to all of it.
            ohms = (reading.value - at_rest) / forced
            return Reading(ohms - contacts / 2, ohms.uncertainty + contacts / 2)

    def measure_farads(self, pin: str) -> Reading:
        """A pin's capacitance to ground on the LCR meter, less that of the empty socket."""
        site = self._site
        with site.operation():
            signal, wiring = LcrSignal(site, pin), site.fixture.lcr
            empty = site.calibration and site.calibration.open_farads.get(pin)
            if not (empty and wiring):
                raise PlanError(
                    f"{pin} has not been measured with the socket empty; run `ccd-station "
                    "calibrate`."
                )
            with site.sourcing(signal):
                farads = signal.added_farads() - Reading(*empty)
            farads += Reading(0.0, wiring.repeatability_farads)
            # An open or a welded relay adds nothing, which would pass any upper limit.
            if farads < -farads.uncertainty:
                problem = f"{pin} adds less to the LCR meter's reading than with no chip"
                raise InstrumentError("fixture", f"{problem}; check relay lcr:{pin} and the leads")
            return farads

    @contextmanager
    def relays(self, **closed: bool) -> Iterator[None]:
        """Close or open the fixture's relays, by name, for the length of a `with` block."""
        before = {name: self._site.board.is_set(f"relay:{name}") for name in closed}
        self._move_relays(closed)
        try:
            yield
        finally:
            self._move_relays(before)

    def instrument(self, name: str) -> Any:
        """The driver of [instruments.NAME]. The ratings gate cannot see what a plan does with it.

        Whatever it is left doing, the station switches it off before each power-down.
        """
        site = self._site
        with site.operation():
            if name not in site.rack.devices:
                left_out = site.config.simulator and name in site.config.simulator.left_out
                mix = "add it to the file that `ccd-station sim` writes"
                remedy = mix if left_out else suggestion(name, site.rack.devices)
                raise PlanError(f"Refused: {site.config.explain_absence(name)}; {remedy}")
            device = site.rack.devices[name]
            if name not in site.rack.own and not isinstance(device, Dmm | Scope):
                raise PlanError(
                    f"Refused: the station drives {name} itself, through the ratings gate; use "
                    "the methods of `bench`, or give it a `driver` and a name that is no role's."
                )
            return LentDevice(site, device)

    def wait(self, seconds: float) -> None:
        """Let time pass on the bench's clock."""
        with self._site.operation():
            self._site.wait(seconds)

    def now(self, *, keep_meters: bool = True) -> float:
        """Seconds on the bench's clock, from an arbitrary start.

        On a bench with sites, the test then keeps the meters, so that no wait for them can spoil
        what it times. A time that is not judged, such as a time-out, need not keep them.
        """
        with self._site.operation():
            if keep_meters:
                self._site.sharing.keep_time()
            return self._site.rack.clock.now()

    def give_way(self) -> None:
        """Let another site borrow the meters, if one needs them more. Alone, it does nothing.

        Call it only where a pause of a second or two would change no reading.
        """
        self._site.sharing.give_way()

    def power_off(self) -> None:
        """Power the chip down in order, if it is powered."""
        with self._site.operation():
            if self._site.is_powered:
                self._site.confirm_sound()
                self._site.confirm_leads()
                self._site.power_down()
                self._site.distrust_own_sources()

    @contextmanager
    def _forcing(
        self,
        kind: type[SmuForce],
        pin: str,
        reference: str,
        volts: float,
        limit_amps: float,
        settle_s: float,
    ) -> Iterator[tuple[SmuForce, SmuReading]]:
        site = self._site
        with site.operation():
            force = kind(site, "VOLT", pin, (reference,), volts, limit_amps)
        with site.sourcing(force):
            with site.operation():
                drawn = force.read_amps(settle_s)
            self._load_amps = abs(float(drawn.value))
            try:
                yield force, drawn
            finally:
                self._load_amps = 0.0
            with site.operation():
                # A lead may have come off during the block. A power-down there has ended the force.
                if site.is_sourcing(force):
                    force.read_again()

    def _read_volts(
        self, high: str, low: str, up_to: float, resolve: float, source_ohms: float
    ) -> Reading:
        site, budget = self._site, self._site.fixture.budget
        hum = HumChoice.weigh(budget.hum_volts + budget.hum_amps * source_ohms, resolve)
        for name, leads in site.fixture.meters.items():
            if {high, low} == set(leads) and isinstance(site.rack.devices[name], Dmm):
                volts = site.voltmeter.read_wired(name, up_to, resolve, hum.whole_cycles)
                volts = volts if high == leads[0] else -volts
                break
        else:
            site.rack.need(Dmm, "dmm").prepare(up_to, resolve, whole_cycles=hum.whole_cycles)
            volts = site.voltmeter.read(high, low, up_to, resolve, hum.whole_cycles)
        if self._holder and site.is_sourcing(self._holder) and self._holder.read_again().limited:
            return Reading(math.inf)
        return volts + Reading(0.0, hum.left)

    def _move_relays(self, moves: dict[str, bool]) -> None:
        site = self._site
        with site.operation():
            closed = {name for name in site.closed_relays if moves.get(name, True)}
            held = [*site.fixture.driven, *(site.loading or ())[:1]]
            closed |= {name for name, on in moves.items() if on}
            site.gate.relays(closed, site.rails.volts, held)
            for pin in site.video_pins:
                site.gate.video(pin, closed)
            site.board.switch({f"relay:{name}": on for name, on in moves.items()})


def _unless_limited(reading: SmuReading) -> Reading:
    return Reading(math.copysign(math.inf, reading.value)) if reading.limited else reading.value
