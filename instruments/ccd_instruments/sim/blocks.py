"""Blocks that many chips have. Each reads the parameters that its docstring names."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.elements import GND, Branch, Capacitor, junction, resistor
from ccd_instruments.sim.specimen import Parameter

PAD_FARADS = 2e-12
_SHORT_CIRCUIT_AMPS = 8e-3


def protection(pins: Iterable[str], volts: float, floor: str = GND) -> Iterator[Branch | Capacitor]:
    """Each pin's pad capacitance, and its protection diode from the substrate at `floor`.

    `volts` is the diode's drop at 100 µA.
    """
    for pin in pins:
        if pin != floor:
            yield from junction(floor, pin, volts)
            yield Capacitor(pin, floor, PAD_FARADS)


def leakage(pin: str, amps: float, rail: str, volts_in: float, volts_out: float) -> Branch:
    """A path to ground that passes `amps` with `volts_in` across it.

    If `amps` is negative the path comes from `rail`, and passes it with `volts_out` across it.
    """
    if amps >= 0:
        return resistor(pin, GND, volts_in / max(amps, 1e-15))
    return resistor(pin, rail, volts_out / -amps)


def input_current(pin: str, low: tuple[float, float], high: tuple[float, float]) -> Branch:
    """A biased input, whose current rises along the line between two points (volts, amps)."""
    (low_volts, low_amps), (high_volts, high_amps) = low, high
    # The line must reach zero current by 0 V, or it would drag a floating pin below ground.
    high_amps = max(high_amps, low_amps + 1e-12, low_amps * high_volts / low_volts)
    ohms = (high_volts - low_volts) / (high_amps - low_amps)
    return Branch(pin, GND, ohms, low_volts - low_amps * ohms, min(low_amps, 0), max(high_amps, 0))


def coupled(chip: Chip, output: str, into: str) -> bool:
    """Whether video that leaves one pin reaches another, through the fixture's links."""
    alive = {(output,), (into,)}.isdisjoint(chip.planted("dead"))
    return alive and chip.world.circuit.coupled(chip.node(output), chip.node(into))


class DataOutputs:
    """Push-pull outputs, lowest bit first. Reads `high_ohms` and `low_ohms` for each pin."""

    FAULTS: ClassVar = {
        "stuck_high:PIN": "a data output is always HIGH",
        "stuck_low:PIN": "a data output is always LOW",
    }

    def __init__(self, chip: Chip, pins: Sequence[str], rail: str) -> None:
        self._ones, self._zeros = (
            sum(1 << bit for bit, pin in enumerate(pins) if (pin,) in chip.planted(fault))
            for fault in ("stuck_high", "stuck_low")
        )
        limits = (-_SHORT_CIRCUIT_AMPS, _SHORT_CIRCUIT_AMPS)
        self._drivers = [
            (
                Branch(pin, GND, chip.value("low_ohms", pin), 0.0, *limits),
                Branch(pin, rail, chip.value("high_ohms", pin), 0.0, *limits),
            )
            for pin in pins
        ]

    @staticmethod
    def parameters(
        pins: tuple[str, ...], high_ohms: float, low_ohms: float
    ) -> dict[str, Parameter]:
        return {
            f"{level.lower()}_ohms": Parameter(
                ohms, 0.08 * ohms, "Ω", f"resistance of an output that is {level}", pins
            )
            for level, ohms in (("HIGH", high_ohms), ("LOW", low_ohms))
        }

    def drive(self, word: int) -> list[Branch]:
        word = (word | self._ones) & ~self._zeros
        return [levels[word >> bit & 1] for bit, levels in enumerate(self._drivers)]


class BinaryDac:
    """A binary-weighted DAC. Reads NAME_zero, NAME_span, NAME_bit_error, NAME_bow, NAME_ohms."""

    def __init__(self, chip: Chip, name: str, bits: int) -> None:
        self._zero, self._span, self._bow, self.ohms = (
            chip.value(f"{name}_{what}") for what in ("zero", "span", "bow", "ohms")
        )
        self._weights = [2.0**bit + chip.value(f"{name}_bit_error", bit) for bit in range(bits)]

    @staticmethod
    def parameters(
        name: str, pin: str, bits: int, *, zero: float, span: float, ohms: float
    ) -> dict[str, Parameter]:
        each = tuple(map(str, range(bits)))
        return {
            f"{name}_zero": Parameter(zero, 1e-3 + 0.005 * zero, "V", f"{pin} at code 0"),
            f"{name}_span": Parameter(span, 0.015 * span, "V", f"{pin} from code 0 to the last"),
            f"{name}_bit_error": Parameter(0, 0.05, "LSB", "error of a bit's weight", each),
            f"{name}_bow": Parameter(0, 0.08, "LSB", f"sag of {pin} at mid-scale"),
            f"{name}_ohms": Parameter(ohms, 0.04 * ohms, "Ω", f"output resistance of {pin}"),
        }

    def volts(self, code: int) -> float:
        """The unloaded output. Bits of `code` above the DAC's own are ignored."""
        weights = self._weights
        fraction = sum(w for bit, w in enumerate(weights) if code >> bit & 1) / sum(weights)
        fraction -= self._bow * 4 * fraction * (1 - fraction) / ((1 << len(weights)) - 1)
        return self._zero + self._span * fraction
