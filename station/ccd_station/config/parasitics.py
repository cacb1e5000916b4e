"""The [parasitics] table of fixture.toml: the budgets that a fixture's layout must meet."""

import math
from typing import Annotated, NamedTuple

from msgspec import Meta
from msgspec.structs import fields

from ccd_station.config.part import Positive
from ccd_station.config.toml_file import Strict

Farads = Annotated[float, Meta(ge=0, le=1e-6)]
Ohms = Annotated[float, Meta(gt=0, le=100)]
Henries = Annotated[float, Meta(ge=0, le=10e-6)]

# The worst mains that a bench may meet: 230 V at 60 Hz.
_MAINS_VOLTS_PER_S = 230 * math.sqrt(2) * 2 * math.pi * 60
# What a whole line cycle leaves of the hum, since a grid runs a little off its frequency.
_UNREJECTED = 0.003


class HumChoice(NamedTuple):
    """How a reading deals with mains hum."""

    whole_cycles: bool
    # The most hum that may then be in the reading.
    left: float

    @classmethod
    def weigh(cls, peak: float, tolerable: float) -> "HumChoice":
        """Reject the hum, which takes a line cycle, only if it is more than can be tolerated."""
        return cls(True, peak * _UNREJECTED) if peak > tolerable else cls(False, peak)


class Parasitics(Strict, frozen=True):
    """Each figure is the most that the built fixture may have. The defaults suit a careful one."""

    # From each socket pin to ground: the socket and the track.
    track_farads: Farads = 4e-12
    # What each open relay contact adds to a pin.
    relay_farads: Farads = 0.5e-12
    relay_ohms: Ohms = 0.1
    # One column of the matrix, with its cable.
    column_farads: Farads = 160e-12
    # From a meter through the matrix to the fixture, on one wire.
    path_ohms: Ohms = 1.5
    # One contact of the socket.
    contact_ohms: Ohms = 0.05
    # The stretch of a chip's lead that the two contacts of a Kelvin pair still share.
    kelvin_ohms: Ohms = 0.002
    # Each with its tracks: a contact of the socket, a closed relay, a rail's decoupling capacitor,
    # and the path from a node through the multiplexer to its probe.
    contact_henries: Henries = 2e-9
    relay_henries: Henries = 10e-9
    decoupling_henries: Henries = 2e-9
    probe_henries: Henries = 30e-9
    # From the mains' live wire to each pin and all that is joined to it.
    mains_farads: Annotated[float, Meta(ge=0, le=1e-9)] = 1e-12
    # The peak hum that is induced in the loop of a meter's leads.
    hum_volts: Annotated[float, Meta(ge=0, le=1)] = 5e-6
    # From each pin to ground. This one is the least that the fixture may have.
    insulation_ohms: Positive = 2e9
    # Pins that meet their matrix column only through a relay at the socket.
    isolated: tuple[str, ...] = ()
    # Pins with a second socket contact, which carries the sense wire and no current.
    kelvin: tuple[str, ...] = ()

    @property
    def hum_amps(self) -> float:
        """The peak current that the mains drives into a pin."""
        return self.mains_farads * _MAINS_VOLTS_PER_S


IDEAL = Parasitics(
    **{f.name: 0.0 for f in fields(Parasitics) if isinstance(f.default, float)}  # type: ignore[arg-type]
    | {"insulation_ohms": math.inf}
)
"""What counts for a fixture that states no parasitics."""


def column_relay(node: str) -> str:
    """The chain's output that joins an isolated pin to its column."""
    return f"matrix:{node}"
