"""fixture.toml's [lcr]: the pins that an LCR meter reaches, each through a relay at the socket."""

from ccd_station.config.part import Positive
from ccd_station.config.toml_file import Strict

LCR = "lcr"


class LcrWiring(Strict, frozen=True):
    pins: tuple[str, ...]
    hz: Positive = 100e3
    rms_volts: Positive = 0.05
    # How far a pin's strays may move from the empty socket's, as a chip is put in or with time.
    repeatability_farads: Positive = 0.1e-12


def lcr_relay(pin: str) -> str:
    return f"{LCR}:{pin}"
