"""The instruments of station.toml by role, with the USB backend and the clock that go with them."""

from typing import Any, TypeVar

from ccd_instruments.clock import WallClock
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.link import Trace, VisaLink
from ccd_instruments.drivers.mpsse import ADAPTER
from ccd_instruments.drivers.supply import Supply
from ccd_instruments.sim.client import SimulatorClient
from ccd_instruments.sim.usb_backend import VirtualUsb
from ccd_reports import record
from ccd_station.config.station import StationConfig, role_of
from ccd_station.errors import PlanError, RefusedError
from ccd_station.rack.drivers import driver_for
from ccd_station.rack.stopwatch import Stopwatch

T = TypeVar("T", bound=Instrument)
_SOURCE_ROLES = ("smu", "generator")


class Rack:
    """Nothing is opened until it is used."""

    def __init__(self, config: StationConfig, trace: Trace = lambda *_: None) -> None:
        self._simulator = config.simulator and SimulatorClient(config.simulator.address)
        self.clock = Stopwatch(self._simulator or WallClock())
        self._trace = trace
        self.usb_backend: Any = self._simulator and VirtualUsb(self._simulator)
        self.instruments: dict[str, Instrument] = {}
        for name, entry in config.instruments.items():
            driver = driver_for(name, entry)
            options = {**driver.link_options, **entry.link_options}
            made = driver(VisaLink(name, entry.address, self.trace, **options), self.clock)
            made.lacks = (*made.lacks, *entry.lacks)
            self.instruments[name] = made

    @property
    def sources(self) -> list[str]:
        """The instruments, other than supplies, that can drive a chip. Each has `switch_off`."""
        return [name for name in self.instruments if role_of(name) in _SOURCE_ROLES]

    def trace(self, name: str, direction: str, text: str) -> None:
        if direction == ">":
            self.clock.turn_to(name.partition(".")[0])
        self._trace(name, direction, text)

    def connect(self, name: str) -> record.Instrument:
        instrument = self.instruments[name]
        identity = instrument.connect()
        if self._simulator and not identity.simulated:
            raise RefusedError(
                f"station.toml: {name} is a real instrument, which the clock of [simulator] "
                "would not wait for; remove one of the two"
            )
        return record.Instrument(
            name=name,
            model=identity.model,
            serial=identity.serial,
            identity=str(identity),
            address=instrument.link.address,
            simulated=identity.simulated,
        )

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
        for instrument in self.instruments.values():
            instrument.post(take=lambda _: None)
        for instrument in self.instruments.values():
            instrument.collect()

    def find(self, kind: type[T]) -> T | None:
        return next((each for each in self.instruments.values() if isinstance(each, kind)), None)

    def need(self, kind: type[T], role: str) -> T:
        found = self.find(kind)
        if found is None:
            raise PlanError(f"The plan needs a {role}; add [instruments.{role}] to station.toml.")
        return found

    def supply(self, name: str) -> Supply:
        found = self.instruments.get(name)
        if not isinstance(found, Supply):
            raise RefusedError(f"station.toml: the fixture needs {name}; add [instruments.{name}]")
        return found

    def leads_moved(self, high: str, low: str) -> None:
        """A simulated bench has to be told what the operator's hands did."""
        if self._simulator:
            self._simulator.call("leads", high=high, low=low)

    def close(self) -> None:
        for instrument in self.instruments.values():
            instrument.link.close()
        if self._simulator:
            self._simulator.close()
