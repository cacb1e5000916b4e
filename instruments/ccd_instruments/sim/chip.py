"""The base of every chip model: pins, logic levels, defects and the witness."""

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar

from ccd_instruments.sim.elements import GND, Branch, Capacitor, resistor
from ccd_instruments.sim.heat import ROOM_CELSIUS, Heat
from ccd_instruments.sim.specimen import Parameter, Specimen, SpecimenError, require_known
from ccd_instruments.sim.video import Pixels
from ccd_instruments.sim.witness import Rating, Witness
from ccd_instruments.sim.world import Component, Signal, World

__all__ = ["COMMON_FAULTS", "Chip", "Parameter"]

COMMON_FAULTS = {
    "open:PIN": "the pin makes no contact",
    "short:PIN": "the pin is shorted to ground",
    "bridge:PIN:PIN": "two pins are shorted together",
    "dead:PIN": "the pin's protection is whole, but it neither drives nor listens",
}
_SHORT_OHMS = 2.0
# Moments closer than this are one, for all the rounding of a long run's clock.
_MOMENT_S = 1e-11
# Only a scope can see a delay this short, so without one it is not worth a step.
_UNSEEN_S = 1e-6


class Chip(Component):
    """The base of a simulated chip.

    A model states its own pins and physics. It never reads part.toml or a limit table, so that a
    mistake in those cannot agree with it.
    """

    PINS: ClassVar[Mapping[str, tuple[int, ...]]]
    """Package pin numbers by name. Name the ground pins GND."""
    INPUTS: ClassVar[tuple[str, ...]] = ()
    """Logic inputs, whose levels are kept in `level`."""
    PARAMETERS: ClassVar[Mapping[str, Parameter]] = {}
    FAULTS: ClassVar[Mapping[str, str]] = {}
    """Defects of this model, as KIND or KIND:ARGUMENT, each with what it does."""
    DEFECTS: ClassVar[tuple[str, ...]] = ()
    """Whole faults from which `--sim-defects` chooses."""
    RATINGS: ClassVar[tuple[Rating, ...]] = ()
    KELVINS_PER_WATT: ClassVar[float] = 0.0
    """The package's thermal resistance, from the junction to the air."""

    def __init__(
        self, world: World, specimen: Specimen, socket: Mapping[int, str], log: list[str]
    ) -> None:
        self.world = world
        self.time = world.now
        self.chance = random.Random(specimen.serial)
        # For NumPy's generators, so that arrays too are the same for each serial.
        self.seed = random.Random(f"{specimen.serial}/arrays").getrandbits(64)
        self.powered = False
        # The socket's contact in series with the model's `behaviour` at each node.
        self.contact_ohms: Mapping[str, float] = {}
        self.contact_henries: Mapping[str, float] = {}
        self._heat = Heat(self.KELVINS_PER_WATT, world.now)
        self.pixels: Pixels | None = None
        self.level = dict.fromkeys(self.INPUTS, False)
        self._values = self._at_room = specimen.draw(self.PARAMETERS)
        self._soaked_celsius = ROOM_CELSIUS
        # What the model stores here, the chip still holds at its next attempt.
        self.fuses = specimen.fuses
        self._faults = [self._parse_fault(fault) for fault in specimen.faults]
        self._driven: dict[str, float] = {}
        self._pending: list[tuple[float, Callable[[], object]]] = []
        self._own: Sequence[Branch] = ()
        self._placed: Sequence[Branch] = ()
        self._dead = {pin for (pin,) in self.planted("dead")}
        self._spoilt = {
            pin
            for kind in ("open", "short", "bridge")
            for pins in self.planted(kind)
            for pin in pins
        }
        self._nodes = self._seat(socket)
        self._witness = Witness(self.RATINGS, lambda pin: world.circuit.node(self.node(pin)), log)
        self.start()
        elements = self._elements()
        self.fixed = [element for element in elements if isinstance(element, Branch)]
        self.capacitors = [element for element in elements if isinstance(element, Capacitor)]
        # Not the chip's own branches: a planted short is no rating that the station breached.
        self.surroundings = Component()
        self.surroundings.fixed = self._ties_and_shorts(socket)

    # What a model provides.

    def start(self) -> None:
        """Set up the model's own state."""

    def structure(self) -> Iterable[Branch | Capacitor]:
        """What is always there: protection diodes, leakage, capacitance. Nodes are pin names."""
        return ()

    def behaviour(self) -> Iterable[Branch]:
        """What depends on the chip's state at `self.time`: supply currents and outputs."""
        return ()

    def has_power(self) -> bool:
        """Whether the supplies, by `volts`, are high enough for the logic to work."""
        raise NotImplementedError

    def thresholds(self) -> tuple[float, float]:
        """Inputs read LOW at or below the first, HIGH from the second, and hold in between."""
        return 0.8, 2.0

    def pin_thresholds(self, pin: str) -> tuple[float, float]:
        """Like `thresholds`, but for one pin. Override it if the inputs differ."""
        return self.thresholds()

    def on_power(self) -> None:
        """`powered` has changed."""

    def on_edge(self, pin: str, high: bool) -> None:
        """A logic input of the powered chip has changed."""

    def on_pixels(self) -> None:
        """`pixels` has changed."""

    def on_step(self) -> None:
        """The circuit has been solved up to `self.time`."""

    def pin_waveform(self, pin: str) -> Signal | None:
        """What a scope sees on a pin that moves too fast to solve, such as an oscillator's."""
        return None

    # What a model may use.

    def later(self, seconds: float, action: Callable[[], object]) -> None:
        """Change the model's state after a delay. The circuit is solved to that very moment."""
        if seconds < _UNSEEN_S and not self.world.closely_watched:
            action()
            return
        self._pending.append((self.time + max(seconds, 0.0), action))
        self._pending.sort(key=lambda pending: pending[0])

    def value(self, name: str, each: object = None) -> float:
        return self._values[name if each is None else f"{name}.{each}"]

    def planted(self, kind: str) -> list[tuple[str, ...]]:
        """The arguments of each planted fault of a kind; empty if there is none."""
        return [arguments for planted, arguments in self._faults if planted == kind]

    def volts(self, pin: str) -> float:
        return self.world.solved(self.node(pin))

    @property
    def kelvins_warmer(self) -> float:
        """How far the chip has warmed itself above the room by now."""
        return self._heat.kelvins_at(self.time)

    @property
    def package_kelvins_warmer(self) -> float:
        """How far the package has warmed above the room. The die is a little warmer still."""
        return self._heat.package_kelvins_at(self.time)

    @property
    def celsius(self) -> float:
        """The junction's temperature. `value` follows the air by itself, but not self-heating."""
        return self._soaked_celsius + self.kelvins_warmer

    def node(self, pin: str) -> str:
        """The circuit's node for a pin. Any other name is a node inside the chip."""
        return self._nodes.get(pin) or f"chip.{pin}"

    def breach(self, message: str) -> None:
        """Log an abuse that no rating can express, such as selecting a test mode."""
        self._witness.report(message, message)

    # What the fixture and the world use.

    def drive(self, node: str, volts: float | None) -> None:
        """A pin driver has moved, or let go. This spares solving the circuit at each clock edge."""
        self.time = self.world.now
        for pin in self._pins_at.get(node, ()):
            if volts is None:
                self._driven.pop(pin, None)
            elif pin in self.level:
                self._driven[pin] = volts
                self._see(pin, volts)

    def feed(self, pixels: Pixels | None, swing: Callable[[str], tuple[float, float]]) -> None:
        """Take a pixel stream that is given by node. `swing` gives a node's LOW and HIGH volts."""

        def reached(node: str) -> list[str]:
            pins = self._pins_at.get(node, [])
            if pixels is None or node not in pixels.roles:
                return pins
            low, high = swing(node)
            limits = {pin: self.pin_thresholds(pin) for pin in pins}
            return [pin for pin in pins if low <= limits[pin][0] and high >= limits[pin][1]]

        if pixels is not None:
            pixels = pixels.renamed(reached)
        if pixels != self.pixels:
            self.time, self.pixels = self.world.now, pixels
            self.on_pixels()

    def as_heard(self, address: int, data: int) -> tuple[int, int] | None:
        """A word from the bus, as the chip's decoders take it. None if it is lost."""
        return None if self.planted("ignores_writes") else (address, data)

    def branches(self, time: float) -> Sequence[Branch]:
        self.time = time
        own = list(self.behaviour())
        if own != self._own:
            self._own = own
            self._placed = [
                self._place(branch)
                for branch in own
                if branch.a not in self._dead and branch.b not in self._dead
            ]
        return self._placed

    def sense(self, time: float) -> None:
        volts, amps = self.world.circuit.volts, self.world.amps_into(self)
        self._witness.watch(time, volts, amps, self.powered)
        if self.KELVINS_PER_WATT:
            self._heat.dissipate(time, float(volts @ amps))
        if self.world.air_celsius is not None:
            self._soak_to(self._heat.soak(time, self.world.air_celsius))
        if self.has_power() != self.powered:
            self.powered = not self.powered
            self.on_power()
        for pin in self.level:
            if pin not in self._driven and pin not in self._dead:
                self._see(pin, self.volts(pin))
        while self._pending and self._pending[0][0] <= time + _MOMENT_S:
            self.world.changed_at = max(self.world.changed_at, time)
            self._pending.pop(0)[1]()
        self.on_step()

    def reacts(self) -> bool:
        # Or an output would go on driving, to the end of a long step, from a rail that has gone.
        return self.has_power() != self.powered

    def longest_step(self, time: float) -> float:
        """The longest time step that the circuit may be solved with.

        An override must return no more than this method does.
        """
        return self._pending[0][0] - time if self._pending else math.inf

    def waveform(self, node: str) -> Signal | None:
        return next(filter(None, map(self.pin_waveform, self._pins_at.get(node, ()))), None)

    def _elements(self) -> list[Branch | Capacitor]:
        return [e._replace(a=self.node(e.a), b=self.node(e.b)) for e in self.structure()]

    def _soak_to(self, celsius: float) -> None:
        if celsius != self._soaked_celsius:
            self._soaked_celsius = celsius
            self._values = {
                key: parameter.warmed(self._at_room[key], celsius - ROOM_CELSIUS)
                for name, parameter in self.PARAMETERS.items()
                for key in parameter.value_names(name)
            }
            self.fixed = [each for each in self._elements() if isinstance(each, Branch)]

    def _place(self, branch: Branch) -> Branch:
        a, b, ohms, volts, least, most, henries = branch
        a, b = self.node(a), self.node(b)
        ohms += self.contact_ohms.get(a, 0.0) + self.contact_ohms.get(b, 0.0)
        if -least == most == math.inf:
            henries += self.contact_henries.get(a, 0.0) + self.contact_henries.get(b, 0.0)
        return Branch(a, b, ohms, volts, least, most, henries)

    def _see(self, pin: str, volts: float) -> None:
        low, high = self.pin_thresholds(pin)
        level = volts >= high or (self.level[pin] and volts > low)
        if level != self.level[pin]:
            self.level[pin] = level
            if self.powered:
                self.on_edge(pin, level)

    def _parse_fault(self, fault: str) -> tuple[str, tuple[str, ...]]:
        kind, *arguments = fault.split(":")
        forms = {form.split(":")[0]: form for form in (*COMMON_FAULTS, *self.FAULTS)}
        require_known("fault", kind, forms)
        expected = forms[kind].split(":")[1:]
        if len(arguments) != len(expected):
            raise SpecimenError(f"the fault {fault!r} should be written {forms[kind]}")
        for argument, meaning in zip(arguments, expected, strict=True):
            if meaning == "PIN":
                require_known("pin", argument, self.PINS)
            elif not argument.isdecimal():
                raise SpecimenError(f"in the fault {fault!r}, {meaning} should be a whole number")
        return kind, tuple(arguments)

    def _seat(self, socket: Mapping[int, str]) -> dict[str, str]:
        """Meet the socket by pin number, so that the wrong chip lands on the wrong nets."""
        opened = {pin for (pin,) in self.planted("open")}
        nodes = {
            pin: f"chip.{pin}" if pin in opened else socket.get(numbers[0], f"chip.{pin}")
            for pin, numbers in self.PINS.items()
        }
        self._pins_at: dict[str, list[str]] = {}
        for pin, node in nodes.items():
            if pin not in self._spoilt and pin not in self._dead:
                self._pins_at.setdefault(node, []).append(pin)
        return nodes

    def _ties_and_shorts(self, socket: Mapping[int, str]) -> list[Branch]:
        ties = {
            (self.node(pin), socket[number])
            for pin, numbers in self.PINS.items()
            for number in numbers[1:]
            if number in socket and (pin,) not in self.planted("open")
        }
        shorts = [*self.planted("bridge"), *((pin, GND) for (pin,) in self.planted("short"))]
        return [
            *(resistor(a, b, 0.1) for a, b in sorted(ties) if a != b),
            *(resistor(self.node(a), self.node(b), _SHORT_OHMS) for a, b in shorts),
        ]
