"""The instruments of station.toml by role, with the USB backend and the clock that go with them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from ccd_instruments import Device, InstrumentError
from ccd_instruments.clock import WallClock
from ccd_instruments.drivers.chamber import Chamber
from ccd_instruments.drivers.generator import Generator, Keysight33500
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.lcr import Lcr
from ccd_instruments.drivers.link import Trace, VisaLink
from ccd_instruments.drivers.mpsse import ADAPTER
from ccd_instruments.drivers.replies import Identity
from ccd_instruments.drivers.smu import Keithley2450, Smu
from ccd_instruments.drivers.supply import Supply
from ccd_instruments.drivers.switch import Switch
from ccd_instruments.sim.client import SimulatorClient
from ccd_instruments.sim.usb_backend import VirtualUsb
from ccd_reports import record
from ccd_station.config.drivers import driver_for, role_served
from ccd_station.config.station import InstrumentConfig, StationConfig, role_of
from ccd_station.errors import PlanError, RefusedError
from ccd_station.rack.own_device import Unusable, blaming, finishes_within
from ccd_station.rack.playback import Playback
from ccd_station.rack.stopwatch import Stopwatch
from ccd_station.rack.turns import SimulatedTurns, Turns

OPERATOR = "operator"
T = TypeVar("T", bound=Device)
_SOURCES = (Smu, Generator, Lcr)
_PATIENCE_TIMEOUTS, _USUAL_TIMEOUT_S = 5, 2.0
_NO_SERIALS = ("", "0")


class Rack:
    """Nothing is opened until it is used."""

    def __init__(
        self,
        config: StationConfig,
        trace: Trace = lambda *_: None,
        playback: Playback | None = None,
    ) -> None:
        """`playback` takes the place of the whole bench."""
        self._playback, simulator = playback, config.simulator
        self._simulator = playback or (simulator and SimulatorClient(simulator.address))
        glance = playback.glance if playback else None
        self.clock = Stopwatch(self._simulator or WallClock(), glance)
        self._trace = trace
        self.usb_backend: Any = self._simulator and VirtualUsb(self._simulator)
        self._entries = config.instruments
        self._simulated_addresses = (simulator and simulator.serves) or ()
        self.devices = {name: self._make(name, entry) for name, entry in self._entries.items()}
        # Those that serve no role. Plans drive them, and the station only switches them off.
        self.own = [name for name, d in self.devices.items() if not role_served(name, type(d))]
        self.instruments = {n: d for n, d in self.devices.items() if isinstance(d, Instrument)}
        self._connected: set[str] = set()
        # Meters that the fixture wires to two nodes for good, and so does not route.
        self.wired: Collection[str] = ()
        self._hung: set[str] = set()
        self._shared: Collection[str] = ()
        # Shared instruments that this site does not hold now, and so must not talk to.
        self.leased_away: set[str] = set()
        self._take_lease: Callable[[str], None] = lambda _: None
        simulated = self._simulator if isinstance(self._simulator, SimulatorClient) else None
        self.turns = SimulatedTurns(simulated) if simulated else Turns()
        if config.site and (switch := self.find(Switch)):
            every = [slot for site in config.sites.values() for slot in site.slots]
            switch.use_slots(config.sites[str(config.site)].slots, every)
        if playback is not None:
            playback.stand_in(device.link for device in self.devices.values())
            for device in self.devices.values():
                device.address = ""  # Another library inside a driver must not reach the real one.

    @property
    def own_sources(self) -> list[str]:
        return [n for n in self.own if type(self.devices[n]).switch_off is not Device.switch_off]

    @property
    def sources(self) -> list[str]:
        """The devices, other than the rails' supplies, that can drive or load a chip."""
        gated = [name for name, each in self.devices.items() if isinstance(each, _SOURCES)]
        return list(dict.fromkeys((*gated, *self.own_sources)))

    def trace(self, name: str, direction: str, text: str) -> None:
        if name in self.leased_away and direction in "+>":
            raise InstrumentError(name, "was about to be used without its lease; report this")
        if direction == ">":
            self.clock.turn_to(name.partition(".")[0])
        else:
            self.clock.note_reply()
        self._trace(name, direction, text)

    def share(self, names: Collection[str], take_lease: Callable[[str], None]) -> None:
        """Have `need` call `take_lease` with the name of any of these before it is used."""
        self._shared, self._take_lease = names, take_lease
        self.lease_away(names)

    def lease_away(self, names: Collection[str]) -> None:
        """Their links are closed, since many an instrument serves only one."""
        for name in names:
            self._close(name)
        self.leased_away.update(names)

    def lease(self, kind: type[Device]) -> None:
        """Wait for an instrument of this kind, if there is one and sites share it."""
        if self._shared and (found := self.find(kind)) and found.name in self._shared:
            self._take_lease(found.name)

    def at_hand(self, kind: type[T]) -> T | None:
        """Like `find`, but None as well for an instrument that is left to the other sites."""
        found = self.find(kind)
        return None if found is None or found.name in self.leased_away else found

    def connect(self, name: str) -> record.Instrument:
        device, entry = self.devices[name], self._entries[name]
        with blaming(name):
            found = device.connect()
        self._connected.add(name)
        text = str(found) if isinstance(found, str | Identity) else ""
        known = found if isinstance(found, Identity) else Identity("", entry.model, "", "")
        simulated = "SIMULATED" in text.upper()
        # A simulator's clock does not wait, and anything else on its bench needs real time.
        self.clock.waits_in_real_time |= bool(self._simulator) and not (simulated or self._playback)
        return record.Instrument(
            name=name,
            model=known.model or type(device).__name__,
            serial=(entry.serial or known.serial) if known.serial in _NO_SERIALS else known.serial,
            identity=text.strip()[:200] or type(device).__name__,
            address=entry.address,
            simulated=simulated,
        )

    def connect_libraries(self, names: Iterable[str]) -> None:
        """A SCPI link opens by itself. Another library in a fresh process must be told to."""
        for name in names:
            is_scpi = getattr(self.devices[name], "speaks_scpi", False)
            if not (is_scpi or name in self._connected):
                with suppress(InstrumentError, RefusedError):  # It may still take a command.
                    self.connect(name)

    def reset(self) -> None:
        for name, device in self.devices.items():
            if name not in self._shared:
                with blaming(name):
                    device.reset()

    def switch_off(self, name: str) -> None:
        """Returns only once the device has said that it is off."""
        if name not in self.own:
            self.connect_libraries([name])
            _switch_off(self.devices[name])
            return
        seconds = _PATIENCE_TIMEOUTS * (self._entries[name].timeout_s or _USUAL_TIMEOUT_S)
        if name in self._hung or not finishes_within(seconds, partial(self._switch_off_own, name)):
            self._hung.add(name)
            problem = f"its driver is still switching it off after {seconds:g} s"
            raise InstrumentError(name, f"{problem}; do so by hand, or raise its `timeout_s`")

    def describe_adapter(self, serial: str) -> record.Instrument:
        return record.Instrument(
            name=ADAPTER,
            model="FTDI",
            serial=serial,
            identity=f"FTDI,MPSSE adapter,{serial}",
            address="USB",
            simulated=bool(self._simulator),
        )

    def confirm_sound(self) -> None:
        """Raise if any instrument has restarted or queued an error since it was connected."""
        ours = [each for name, each in self.instruments.items() if name not in self.leased_away]
        for instrument in ours:
            instrument.post_check()
        for instrument in ours:
            instrument.collect()
        if chamber := self.find(Chamber):
            chamber.confirm()

    def find(self, kind: type[T]) -> T | None:
        serving = (
            each for name, each in self.devices.items() if name not in (*self.own, *self.wired)
        )
        return next((each for each in serving if isinstance(each, kind)), None)

    def need(self, kind: type[T], role: str) -> T:
        found = self.find(kind)
        if found is None:
            raise PlanError(f"The plan needs a {role}; add [instruments.{role}] to station.toml.")
        self.lease(kind)
        return found

    def supply(self, name: str) -> Supply:
        found = self.devices.get(name)
        if found is None:
            raise RefusedError(f"station.toml: the fixture needs {name}; add [instruments.{name}]")
        if not isinstance(found, Supply) or name in self.own:
            raise RefusedError(
                f"station.toml: [instruments.{name}] feeds a rail, so its name must begin with "
                f"`supply` and its driver be a subclass of {Supply.__module__}.Supply"
            )
        return found

    def hands_moved(self, places: Sequence[str]) -> None:
        """A simulated bench has to be told what the operator's hands did.

        A place is `dmm_hi:NODE`, `dmm_lo:NODE` or `probe:NODE`.
        """
        self._trace(OPERATOR, "*", "\n".join(places))
        if self._simulator:
            self._simulator.call("hands", places=places)

    def close(self) -> None:
        for name in self.devices:
            self._close(name)
        if self._simulator:
            self._simulator.close()

    def _switch_off_own(self, name: str) -> None:
        self.connect_libraries([name])
        try:
            _switch_off(self.devices[name])
        except InstrumentError:
            self._close(name)  # The next try starts afresh, with no late reply waiting.
            raise

    def _close(self, name: str) -> None:
        self._connected.discard(name)
        if name in self._hung:
            return
        with suppress(Exception):  # A driver's mistake here must not cost a record.
            self.devices[name].close()
        self.devices[name].link.close()

    def _make(self, name: str, entry: InstrumentConfig) -> Device:
        try:
            driver = driver_for(name, entry)
            options = {**driver.link_options, **entry.link_options}
            if entry.address in self._simulated_addresses:
                options.pop("pause_s", None)  # Real time means nothing to the simulator.
            try:
                made = driver(VisaLink(name, entry.address, self.trace, **options), self.clock)
                made.link.close()  # Which fails here if `__init__` did not call that of its base.
            except Exception as error:
                raise RefusedError(
                    f"station.toml: [instruments.{name}]: {driver.__name__}(link, clock) fails "
                    f"({type(error).__name__}: {error}); leave `__init__` out, and open the "
                    "device in `connect`"
                ) from None
        except RefusedError as refusal:
            if role_of(name):
                raise
            return Unusable(VisaLink(name, entry.address, self.trace), self.clock, refusal)
        if isinstance(made, Instrument):
            made.lacks = (*made.lacks, *entry.lacks)
        return made


def _switch_off(device: Device) -> None:
    with blaming(device.name):
        device.switch_off()
        answer = _read_back(device)
    if answer not in (True, False):  # The text "1" would count as true.
        problem = f"its `is_off` gave {answer!r}; make it give True or False"
        raise InstrumentError(device.name, problem)
    if not answer:
        raise InstrumentError(device.name, "stays on; switch it off by hand")


def _read_back(device: Device) -> object:
    """A driver from before `is_off` confirms in its `switch_off`, and may not take our query."""
    own = type(device)
    if any(
        issubclass(own, ours)
        and own.is_off is ours.is_off
        and own.switch_off is not ours.switch_off
        for ours in (Keithley2450, Keysight33500)
    ):
        with suppress(InstrumentError):
            return device.is_off()
        return True
    return device.is_off()
