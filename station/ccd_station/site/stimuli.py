"""What may drive a chip besides its rails. Each is used through `Site.sourcing`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ccd_instruments import Reading
from ccd_instruments.drivers.generator import Generator, Wave
from ccd_instruments.drivers.smu import Function, Smu, SmuReading
from ccd_station.config.fixture import UNCLAMP
from ccd_station.config.parasitics import HumChoice
from ccd_station.config.part import GND
from ccd_station.config.timing import RUN
from ccd_station.errors import PlanError
from ccd_station.rack.routing import SmuRoute
from ccd_station.site.errors import WearError

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# The share of the SMU's current, or of its limit, that mains hum may be.
_TOLERABLE_HUM, _TOLERABLE_HUM_OF_LOAD = 0.002, 0.01
# A current shows that a path is closed from this share of the SMU's limit, and this many amps.
_TELLING_SHARE, _TELLING_AMPS = 0.05, 1e-6
_ARRIVED_VOLTS, _ARRIVED_FRACTION, _DISTINCT_VOLTS = 0.05, 0.02, 0.5


class Stimulus(ABC):
    smu_route: SmuRoute = None
    uses_smu = True

    def __init__(self, site: "Site") -> None:
        self._site = site

    @abstractmethod
    def vet(self) -> None:
        """Raise PlanError if this could harm the chip. Nothing has been sent yet."""

    @abstractmethod
    def connect(self, mark_live: Callable[[str], None]) -> None:
        """Set up and route. Call `mark_live` with an instrument's name before switching it on."""

    @abstractmethod
    def disconnect(self) -> Collection[str]:
        """Take the stimulus off the chip, and name the instruments that are confirmed off."""


class SmuForce(Stimulus):
    """A voltage or a current on a pin, which is taken off its driver meanwhile."""

    _tolerable_hum = _TOLERABLE_HUM

    def __init__(
        self,
        site: "Site",
        source: Function,
        pin: str,
        lows: tuple[str, ...],
        volts: float,
        amps: float,
    ) -> None:
        """Of `volts` and `amps`, one is forced and the other is the limit."""
        super().__init__(site)
        self._smu = site.rack.need(Smu, "smu")
        self._source, self._pin, self._lows = source, pin, lows
        self._volts, self._amps = volts, amps
        self._drivers = [name for name in [f"connect:{pin}"] if site.board.is_set(name)]
        self._left_on = self._is_unseen = self._rests = False
        self._hum = HumChoice.weigh(site.fixture.budget.hum_amps, self._tolerable_hum * abs(amps))
        self.smu_route = pin, lows

    def vet(self) -> None:
        site, pin = self._site, self._pin
        if site.loading is not None:
            raise PlanError(
                f"Refused: the SMU is loading {site.loading[0]}; leave that block first."
            )
        if self._amps == 0 or pin in self._lows:
            raise PlanError(
                f"Refused: forcing {pin} needs a current, and a reference other than it."
            )
        if site.is_powered:
            site.gate.force(pin, self._lows[0], self._volts, self._amps, site.rails.volts)
            site.gate.relays(site.closed_relays, site.rails.volts, [pin])
        else:
            site.gate.force_unpowered(pin, self._volts, self._amps)
        if site.is_powered and pin in site.fixture.driven and not self._drivers:
            raise PlanError(
                f"Refused: the driver of {pin} has no relay; forcing would join sources."
            )
        self._require_able()
        if pin in site.video_pins:
            raise PlanError(f"Refused: {pin} is fed with video; forcing it would join sources.")

    def connect(self, mark_live: Callable[[str], None]) -> None:
        site, volts, amps = self._site, self._volts, self._amps
        site.proofs.before_first_use()
        level, limit = (volts, abs(amps)) if self._source == "VOLT" else (amps, abs(volts))
        farads = site.fixture.farads_on(self._pin, site.closed_relays)
        self._rests = site.is_powered and self._may_rest_at_zero()
        self._smu.allow_rest_at_zero(self._rests or not site.is_powered)
        self._smu.configure(self._source, level, limit, farads, whole_cycles=self._hum.whole_cycles)
        moves = dict.fromkeys(self._drivers, False)
        if UNCLAMP in site.fixture.chain and not site.is_powered:
            moves[UNCLAMP] = True  # Power-up closes the clamps again.
        site.board.switch(moves)
        if site.is_powered:  # Until it has taken its settings, it may rest as the last pin allowed.
            self._smu.collect()
        mark_live(self._smu.name)
        site.router.connect(smu=self.smu_route)

    def read_volts(self, settle_s: float) -> SmuReading:
        """Read a forced current's voltage, in a message that also switches the output off."""
        self._settle(settle_s)
        reading = self._with_wiring(self._smu.measure_once())
        if reading.limited:  # An open relay reads just as an open pin does.
            self._site.proofs.suspect(self._pin, self._lows[0])
        return reading

    def read_amps(self, settle_s: float = 0.0) -> SmuReading:
        """Read a forced voltage's current, see that it reaches the pin, and leave it on."""
        reading = self._hold(settle_s)
        if not self._flows(reading):
            self._require_arrival()
        else:
            self._site.proofs.note_seen(self._pin)
        return reading

    def read_again(self) -> SmuReading:
        self._smu.move_to(self._volts)  # That spares the wait for an output relay that has closed.
        return self.read_amps()

    def disconnect(self) -> Collection[str]:
        site = self._site
        if self._left_on and self._rests:
            self._smu.rest()
        elif self._left_on:
            self._smu.switch_off()
        if site.is_powered:  # Resting at 0 V, now or for the next pin, it must be off this one.
            site.router.connect()
        site.board.switch(dict.fromkeys(self._drivers, True))
        if self._is_unseen and self._drivers:
            self._watch_driver_return()
        return [self._smu.name]

    @property
    def _goes_to_zero(self) -> bool:
        return self._source == "VOLT" and self._volts == 0

    def _may_rest_at_zero(self) -> bool:
        """Whether a weak pull to the reference, just before and after, can change nothing.

        The matrix then takes the place of the SMU's own output relay, which is far slower.
        """
        site, pin, low = self._site, self._pin, self._lows[0]
        if self._goes_to_zero:
            return True
        try:
            site.gate.force(pin, low, 0.0, self._amps, site.rails.volts)
        except PlanError:
            return False
        if pin in site.fixture.driven:
            return self._driven_volts == site.rails.volts.get(low, 0.0)
        closed = site.closed_relays
        fitted = (c for c in site.fixture.components if c.relay in ("", *closed))
        is_linked = any(pin in c.between and c.kind != "capacitor" for c in fitted)
        return not is_linked and site.fixture.farads_on(pin, closed) <= self._smu.stable_farads

    @property
    def _driven_volts(self) -> float:
        site = self._site
        return site.rails.volts.get(site.fixture.logic_rail, 0.0) * site.board.is_high(self._pin)

    def _require_able(self) -> None:
        site, smu = self._site, self._smu
        if not (smu.reaches("VOLT", self._volts) and smu.reaches("CURR", self._amps)):
            raise PlanError(
                f"Refused: {smu.name} has no range for {self._volts:g} V with {self._amps:g} A."
            )
        # A forced current only ramps, and an unpowered chip's limits are too low to do harm.
        farads = site.fixture.farads_on(self._pin, site.closed_relays)
        if site.is_powered and self._source == "VOLT" and farads > smu.most_farads:
            raise PlanError(
                f"Refused: {smu.name} may ring in the {farads:g} F on {self._pin}, as it is stable "
                f"into {smu.most_farads:g} F; use another SMU, or switch that capacitor out."
            )

    def _hold(self, settle_s: float) -> SmuReading:
        self._left_on = True
        self._settle(settle_s)
        return self._with_wiring(self._smu.start())

    def _flows(self, reading: SmuReading) -> bool:
        least = max(_TELLING_SHARE * abs(self._amps), _TELLING_AMPS)
        return reading.limited or abs(reading.value) > least

    def _require_arrival(self) -> None:
        """No current flows into a perfect pin, nor into a loose lead. The DMM tells them apart."""
        site, pin, low, volts = self._site, self._pin, self._lows[0], self._volts
        if not site.voltmeter.reaches(pin, low):
            return
        found = site.voltmeter.read_level(pin, low, volts)
        if not abs(found - volts) <= _ARRIVED_VOLTS + _ARRIVED_FRACTION * abs(volts):
            if self._flows(self._smu.start()):  # The chip has begun to pull.
                return
            site.confirm_sound()  # A rail that has gone is the better explanation.
            raise WearError(
                self._smu.name,
                f"forces {volts:g} V on {pin} with no current, but the DMM reads {found:z.2f} V "
                "there; check the leads of both, and that pin's relays",
            )
        self._is_unseen = pin in site.fixture.isolated
        site.proofs.note_unseen(pin)

    def _watch_driver_return(self) -> None:
        """Both meters are on the column, so only the pin's driver shows that it reaches the pin."""
        site, pin, levels = self._site, self._pin, self._site.rails.volts
        driven = self._driven_volts
        if abs(self._volts + levels.get(self._lows[0], 0.0) - driven) > 2 * _DISTINCT_VOLTS:
            found = site.voltmeter.read_level(pin, GND, driven)
            if abs(found - driven) < _DISTINCT_VOLTS / 2:
                site.proofs.note_seen(pin)

    def _with_wiring(self, reading: SmuReading) -> SmuReading:
        """Add what hum, the board's leakage and the socket's contact may have done to a reading."""
        fixture = self._site.fixture
        self._site.proofs.note_smu_reading(reading.value)
        volts = reading.value if self._source == "CURR" else self._volts
        to_ground = abs(volts + self._site.rails.volts.get(self._lows[0], 0.0))
        error = self._hum.left + to_ground / fixture.budget.insulation_ohms
        if self._source == "CURR":
            error = abs(error * volts / self._amps) + abs(self._amps) * fixture.contact_ohms(
                self._pin
            )
        return reading._replace(value=reading.value + Reading(0.0, error))

    def _settle(self, seconds: float) -> None:
        if seconds:
            self._smu.switch_on()
            self._site.wait(seconds)


class SmuLoad(SmuForce):
    """A pull toward a voltage, whose current is meant to be the SMU's limit."""

    _tolerable_hum = _TOLERABLE_HUM_OF_LOAD


class SmuPulse(Stimulus):
    """One pulse of current through a closed switch of the chip. The SMU itself ends it."""

    def __init__(self, site: "Site", pin: str, reference: str, amps: float) -> None:
        super().__init__(site)
        self._smu = site.rack.need(Smu, "smu")
        self._pin, self._reference, self._amps = pin, reference, amps
        self.smu_route = pin, (reference,)

    def vet(self) -> None:
        site, smu, pin, amps = self._site, self._smu, self._pin, self._amps
        self.limit_volts = site.gate.pulse(pin, self._reference, amps, smu.longest_pulse_s)
        if not site.is_powered:
            raise PlanError(f"Cannot pulse {pin}: the chip is not powered.")
        if site.loading is not None:
            raise PlanError(f"Cannot pulse {pin}: the SMU is loading {site.loading[0]}.")
        if pin in site.fixture.driven:
            raise PlanError(f"Cannot pulse {pin}: it is an input, which the fixture drives.")
        if abs(amps) < smu.least_pulse_amps:
            raise PlanError(f"{amps:g} A is too little for a pulse; use bench.load.")
        if site.fixture.farads_on(pin, site.closed_relays) > smu.stable_farads:
            raise PlanError(f"Refused: a pulse would ring in {pin}'s capacitor; switch it out.")

    def connect(self, mark_live: Callable[[str], None]) -> None:
        self._mark_live = mark_live

    def fire(self) -> tuple[SmuReading, Reading]:
        """The voltage during the pulse, and the current that was forced."""
        self._mark_live(self._smu.name)
        self._site.router.connect(smu=self.smu_route)
        reading, forced = self._smu.pulse(self._amps, self.limit_volts)
        self._site.proofs.note_smu_reading(reading.value)
        if reading.limited:
            self._site.proofs.suspect(self._pin, self._reference)
        return reading, forced

    def disconnect(self) -> Collection[str]:
        self._site.router.connect()  # It may rest at 0 V for the next pin.
        return [self._smu.name]


class VideoFeed(Stimulus):
    """The fixture's timing circuit, and the generator's waves that feed it."""

    uses_smu = False

    def __init__(self, site: "Site", pins: Collection[str], levels: Collection[float]) -> None:
        """`levels` are the highest and lowest volts that the video can put on `pins`."""
        super().__init__(site)
        self._pins, self._levels = pins, levels
        # The outputs of the fixture's chain that are switched on for this feed.
        self.outputs: list[str] = []

    def vet(self) -> None:
        site = self._site
        if site.board.is_set(RUN):
            raise PlanError("Refused: pixels are running; two streams would join sources.")
        for pin in self._pins:
            if site.loading is not None and site.loading[0] == pin:
                raise PlanError(f"Refused: the SMU is loading {pin}; video would join sources.")
            for level in self._levels:
                site.gate.force(pin, GND, level, 0.0, site.rails.volts)
            site.gate.video(pin, site.closed_relays)

    def connect(self, mark_live: Callable[[str], None]) -> None:
        self._mark_live = mark_live

    def play(self, channel: int, wave: Wave, limits: tuple[float, float]) -> None:
        generator = self._site.rack.need(Generator, "generator")
        self._mark_live(generator.name)
        generator.play(channel, wave, limits)

    def switch_on(self, *outputs: str) -> None:
        self.outputs += [output for output in outputs if output not in self.outputs]
        self._site.board.switch(dict.fromkeys(outputs, True))

    def disconnect(self) -> Collection[str]:
        """The generator is slow to start, so it stays on behind open relays until power-down."""
        outputs, self.outputs = self.outputs, []
        self._site.board.switch(dict.fromkeys(outputs, False))
        return ()
