"""One simulated chip's own values and defects, drawn from its serial."""

import difflib
import math
import random
from collections.abc import Collection, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import NamedTuple

SPREAD = "spread"
"""The setting that pushes chips toward the ends of their windows. A factory's own spread is 1."""
_MOST_SIGMAS = 3.0
# How far one pin's place in a window strays from its chip's, in log-odds.
_MISMATCH = 0.15
# Assumed of silicon, since the datasheets give no curves. Leakage doubles every 10 K.
_PER_KELVIN = {"A": 0.001, "s": 0.002, "Ω": 0.004, "Hz": -0.001}
_LEAKAGE_AMPS, _LEAKAGE_PER_KELVIN = 1e-6, math.log(2) / 10


class SpecimenError(ValueError):
    """A parameter or a defect was asked for that the model does not have."""


class Parameter(NamedTuple):
    """A physical value in base units. With `each`, every pin or bit listed has its own."""

    typical: float
    spread: float
    unit: str
    description: str
    each: tuple[str, ...] = ()
    # The least and the most that a good chip has. They take the place of `spread`.
    bounds: tuple[float, float] | None = None
    # The share by which it grows with each kelvin. By default, that assumed for its unit.
    per_kelvin: float | None = None

    @classmethod
    def window(
        cls,
        least: float,
        typical: float,
        most: float,
        unit: str,
        description: str,
        each: tuple[str, ...] = (),
    ) -> "Parameter":
        """A value that good chips have anywhere from `least` to `most`, most often near typical."""
        if not least <= typical <= most or least == most:
            raise SpecimenError(f"{description}: give least, typical and most in rising order")
        return cls(typical, (most - least) / 6, unit, description, each, (least, most))

    def value_names(self, name: str) -> list[str]:
        return [f"{name}.{each}" for each in self.each] or [name]

    def warmed(self, value: float, kelvins: float) -> float:
        """A value at 25 °C, in air that is so much warmer. A good chip stays within its window."""
        share = _PER_KELVIN.get(self.unit, 0.0) if self.per_kelvin is None else self.per_kelvin
        if self.per_kelvin is None and self.unit == "A" and abs(value) < _LEAKAGE_AMPS:
            share = _LEAKAGE_PER_KELVIN
        warm = value * math.exp(share * kelvins)
        least, most = self.bounds or (-math.inf, math.inf)
        return min(max(warm, least), most) if least <= value <= most else warm

    def draw(self, chance: random.Random, spread: float) -> list[float]:
        """One chip's value, or one for each of its pins."""
        count = max(len(self.each), 1)
        if self.bounds is None:
            sigmas = (min(max(chance.gauss(), -_MOST_SIGMAS), _MOST_SIGMAS) for _ in range(count))
            return [self.typical + each * self.spread for each in sigmas]
        least, most = self.bounds
        mode = (self.typical - least) / (most - least)
        place = chance.betavariate(3 + 3 * mode, 6 - 3 * mode)
        odds = spread * math.log(place / (1 - place))
        places = ((1 + math.tanh(chance.gauss(odds, _MISMATCH) / 2)) / 2 for _ in range(count))
        return [least + (most - least) * each for each in places]


@dataclass(frozen=True)
class Specimen:
    serial: str
    # Keys are NAME, or NAME.PIN for one pin of a parameter that each pin has.
    settings: Mapping[str, float] = field(default_factory=dict)
    # Each is KIND or KIND:ARGUMENT:...
    faults: tuple[str, ...] = ()
    fuses: MutableMapping[str, int] = field(default_factory=dict)

    def draw(self, parameters: Mapping[str, Parameter]) -> dict[str, float]:
        values, spread = {}, 1.0 if SPREAD in parameters else self.settings.get(SPREAD, 1.0)
        for name, parameter in parameters.items():
            chance = random.Random(f"{self.serial}/{name}")
            for key, drawn in zip(
                parameter.value_names(name), parameter.draw(chance, spread), strict=True
            ):
                values[key] = self.settings.get(key, self.settings.get(name, drawn))
        for key in self.settings:
            require_known("parameter", key, {*values, *parameters, SPREAD})
        return values


def require_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, sorted(known), n=1)
        hint = f"did you mean {close[0]}? " if close else ""
        raise SpecimenError(
            f"the simulated chip has no {what} {name!r}; {hint}"
            "`ccd-station sim --part PART --list` names them all"
        )
