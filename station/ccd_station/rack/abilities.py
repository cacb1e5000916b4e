"""What a driver says that its instrument can do, held against what a test or a fixture needs."""

from collections.abc import Collection, Iterable, Iterator

from ccd_instruments import Device
from ccd_instruments.drivers.catalog import has_pods
from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.smu import Smu
from ccd_instruments.drivers.switch import SMU_ROWS, Switch
from ccd_station.config.drivers import driver_for, role_served
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import GND, Part
from ccd_station.config.sites import shared_names, sharing_misfits
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError

PULSE, HOLD, DIGITAL = "smu.pulse", "smu.hold", "scope.digital"
"""To time a pulse, to hold a powered chip's pins at a voltage, and to capture digital lines."""


class Abilities:
    """It reads only the drivers' classes, so it can refuse before anything is connected."""

    def __init__(self, config: StationConfig, part: Part, fixture: Fixture) -> None:
        self._config, self._part, self._fixture = config, part, fixture
        # The first instrument of each role: its name with its model, and its driver.
        self._serving: dict[str, tuple[str, type[Device]]] = {}
        for name, entry in config.instruments.items():
            try:
                driver = driver_for(name, entry)
            except RefusedError:
                continue  # Connecting says why.
            if role := role_served(name, driver):
                self._serving.setdefault(
                    role, (f"{name} ({entry.model or driver.__name__})", driver)
                )

    def obstacle(self, needs: Iterable[str], pins: Collection[str] = ()) -> str:
        """Why a test with these needs, which checks these pins, cannot run; or "" if it can."""
        needs = sorted(needs)
        for role in self._config.lacking(need for need in needs if "." not in need):
            return self._config.explain_absence(role)
        return next(filter(None, (self._lack(need, pins) for need in needs)), "")

    def misfits(self) -> Iterator[str]:
        """Why the fixture cannot be used on this bench at all."""
        yield from sharing_misfits(self._config, self._fixture)
        for name in shared_names(self._config):
            driver = driver_for(name, self._config.instruments[name])
            if not role_served(name, driver) or (issubclass(driver, Switch) and not driver.slots):
                yield f"sites cannot share {name}, as its driver has no way to keep them apart"
        for name in self._fixture.meters:
            entry = self._config.instruments.get(name)
            if entry is None or not issubclass(driver_for(name, entry), Dmm):
                yield (
                    f"{self._fixture.id} is wired to a meter named {name}, but station.toml has "
                    "no DMM of that name"
                )
        who, switch = self._serving.get("switch", ("", Device))
        if self._fixture.router != "matrix" or not issubclass(switch, Switch):
            return
        columns = self._fixture.columns
        count, site = switch.columns, self._config.sites.get(str(self._config.site))
        if site and switch.slots:
            count = count // len(switch.slots) * len(site.slots)
        if len(columns) > count:
            yield f"{who} has {count} columns, and {self._fixture.id} needs {len(columns)}"
        for rating in (each for each in self._part.ratings if each.reference == GND):
            volts = max(abs(bound or 0.0) for bound in (rating.least_volts, rating.most_volts))
            for pin in (pin for pin in rating.pins if pin in columns and volts > switch.most_volts):
                yield f"{who} is rated for {switch.most_volts:g} V, and {pin} may reach {volts:g} V"

    def _lack(self, need: str, pins: Collection[str]) -> str:
        role = self._config.leakage if need == "leakage" else need.partition(".")[0]
        who, driver = self._serving.get(role, ("", Device))
        if need == DIGITAL and who and not has_pods(driver):
            return f"{who} has no digital channels"
        if issubclass(driver, Smu):
            pulse = self._part.pulse
            if need == PULSE and pulse and driver.longest_pulse_s > pulse.most_seconds:
                return f"{who} cannot time a pulse of {pulse.most_seconds * 1e3:g} ms"
            for pin in pins if need == HOLD else ():
                farads = self._fixture.farads_on(pin, self._fixture.closed_relays)
                if farads > driver.most_farads:
                    return f"{who} is not stable into the {farads * 1e6:.3g} µF on {pin}"
            router, switch = self._serving.get("switch", ("", Device))
            if issubclass(switch, Switch) and not set(SMU_ROWS) <= set(switch.rows):
                return f"{router} has no rows for an SMU"
        if "." in need and need not in (PULSE, HOLD, DIGITAL):
            return f"there is no ability {need}, only {PULSE}, {HOLD} and {DIGITAL}"
        return ""
