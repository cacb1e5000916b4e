"""Which driver serves each `model` of station.toml, for each role."""

from ccd_instruments.device import Device
from ccd_instruments.drivers.chamber import Chamber, ThermoStream, WatlowF4T
from ccd_instruments.drivers.dmm import Dmm, Keysight34461A
from ccd_instruments.drivers.dmm6500 import KeithleyDMM6500
from ccd_instruments.drivers.dp832 import RigolDP832
from ccd_instruments.drivers.generator import Generator, Keysight33522B, Keysight33622A
from ccd_instruments.drivers.hmp4040 import HMP4030, HMP4040
from ccd_instruments.drivers.hp34401a import HP34401A
from ccd_instruments.drivers.keithley2400 import Keithley2400
from ccd_instruments.drivers.lcr import KeysightE4980A, Lcr
from ccd_instruments.drivers.mso5000 import RigolMSO5000, RigolPods
from ccd_instruments.drivers.numato import Numato32, Numato64
from ccd_instruments.drivers.pods import Pods
from ccd_instruments.drivers.rigol_scope import RigolDHO
from ccd_instruments.drivers.scope import KeysightMSOX3034T, Scope
from ccd_instruments.drivers.smu import Keithley2450, Smu
from ccd_instruments.drivers.supply import KeysightE36312A, Supply
from ccd_instruments.drivers.switch import Keysight34980A, Switch

ROLE_CLASSES: dict[str, type[Device]] = {
    "dmm": Dmm,
    "smu": Smu,
    "supply": Supply,
    "switch": Switch,
    "scope": Scope,
    "generator": Generator,
    "chamber": Chamber,
    "lcr": Lcr,
}
"""What a driver for each role must subclass."""
DRIVERS: dict[str, dict[str, type[Device]]] = {
    "dmm": {"34461A": Keysight34461A, "DMM6500": KeithleyDMM6500, "34401A": HP34401A},
    "smu": {"2450": Keithley2450, "2400": Keithley2400},
    "supply": {
        "E36312A": KeysightE36312A,
        "DP832": RigolDP832,
        "HMP4040": HMP4040,
        "HMP4030": HMP4030,
    },
    "switch": {"34980A": Keysight34980A, "NUMATO32": Numato32, "NUMATO64": Numato64},
    "scope": {
        "MSOX3034T": KeysightMSOX3034T,
        "MSO5000": RigolMSO5000,
        "DHO800": RigolDHO,
        "DHO900": RigolDHO,
    },
    "chamber": {"THERMOSTREAM": ThermoStream, "F4T": WatlowF4T},
    "generator": {"33622A": Keysight33622A, "33522B": Keysight33522B},
    "lcr": {"E4980A": KeysightE4980A},
}


def pods_of(scope: Scope | None) -> Pods | None:
    """The scope's digital channels, if we have a driver for them."""
    if isinstance(scope, RigolMSO5000):
        return RigolPods(scope)
    return Pods(scope) if isinstance(scope, KeysightMSOX3034T) else None


def has_pods(driver: type[Device]) -> bool:
    return issubclass(driver, RigolMSO5000 | KeysightMSOX3034T)
