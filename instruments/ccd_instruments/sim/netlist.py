"""What the station tells the simulator about a fixture. Bits are shift-register outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ccd_instruments.sim.elements import Branch, Capacitor
from ccd_instruments.sim.mains import Mains
from ccd_instruments.sim.timing import TimingCircuit


@dataclass(frozen=True)
class PinDriver:
    """A level shifter, fed by a line of port A or else by a bit, with or without a relay."""

    node: str
    line: int | None
    level_bit: int | None
    connect_bit: int | None
    # It only pulls LOW, as on an I²C bus.
    open_drain: bool = False
    # The node that gives its HIGH, if not the fixture's logic node.
    supply: str = ""


@dataclass(frozen=True)
class Probe:
    """One path of the probe multiplexer, and how much it lags the others."""

    node: str
    channel: int
    skew_s: float


@dataclass(frozen=True)
class Discharge:
    """Resistors that are switched in while a node is below a level."""

    node: str
    release_volts: float
    resistors: Sequence[Branch]


def probe_tip(channel: int) -> str:
    return f"scope.{channel}"


@dataclass(frozen=True)
class Netlist:
    straps: int
    socket: Mapping[int, str]
    branches: Sequence[Branch]
    capacitors: Sequence[Capacitor]
    # What each bit's relay connects.
    relays: Mapping[int, Sequence[Branch]]
    chain_length: int
    # The power relay's bit. The lid cuts that relay too. A fixture with no chain has neither bit.
    power_bit: int | None
    drivers_bit: int | None
    drivers: Sequence[PinDriver]
    logic_node: str
    # The node that the adapter's reply line reads.
    reply_node: str | None
    # The node on each matrix column, from column 1.
    columns: Sequence[str]
    # For each instrument's name, the plus and minus nodes of its numbered outputs.
    outputs: Mapping[str, Mapping[int, tuple[str, str]]]
    timing: TimingCircuit | None
    # The multiplexer's path that each bit closes.
    probes: Mapping[int, Probe]
    discharge: Discharge | None = None
    # For each of these bits: the nodes whose drivers it moves, whether their HIGH, and to where.
    margins: Mapping[int, tuple[Sequence[str], bool, float]] = field(default_factory=dict)
    # Bits of sources that are off whenever the level shifters are.
    gated_bits: Sequence[int] = ()
    # For each trip: the volts that nodes must all be below, and all above.
    trips: Sequence[tuple[Mapping[str, float], Mapping[str, float]]] = ()
    # What each of these bits' relays connects while the bit is not set.
    closed_at_rest: Mapping[int, Sequence[Branch]] = field(default_factory=dict)
    # Where a column's sense wire ends, if not on the column's own node.
    sense_points: Mapping[str, str] = field(default_factory=dict)
    # From a meter through the matrix to a column.
    path_ohms: float = 0.7
    # The socket's contacts that have no node of their own, by the node that they are on.
    contact_ohms: Mapping[str, float] = field(default_factory=dict)
    contact_henries: Mapping[str, float] = field(default_factory=dict)
    # A radian of the resonance of the probes' paths with their capacitance.
    probe_ring_s: float = 0.0
    mains: Mains = field(default_factory=Mains)
    # The names of the DMMs that are on two nodes for good.
    wired_meters: Sequence[str] = ()
    # Each bit's name in fixture.toml.
    chain: Sequence[str] = ()
    # Of a fixture with hookups: the probe that a hand may put on each node, and those left on.
    hand_probes: Mapping[str, Probe] | None = None
    fixed_probes: Sequence[str] = ()

    @property
    def all_probes(self) -> list[Probe]:
        return [*self.probes.values(), *(self.hand_probes or {}).values()]
