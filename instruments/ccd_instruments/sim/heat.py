"""How a chip follows the air around it, and how it warms itself."""

import math
from collections.abc import Callable

# The die warms within a moment and the package over many seconds: each one's share and seconds.
_STAGES = ((0.25, 0.3), (0.75, 10.0))
# A model's branches are rebuilt whenever they change, so the answer moves in steps.
_STEP_KELVINS = 0.05
ROOM_CELSIUS = 25.0
# How long a package in its socket takes to follow the air.
_SOAK_S = 8.0


class Heat:
    def __init__(self, kelvins_per_watt: float, time: float) -> None:
        self._kelvins_per_watt, self._since = kelvins_per_watt, time
        self._final_kelvins, self._stages = 0.0, [0.0] * len(_STAGES)
        self._soaked_celsius, self._soaked_at = ROOM_CELSIUS, time

    def soak(self, time: float, air_celsius: Callable[[float], float]) -> float:
        """The temperature that the air alone has brought the package to by now."""
        count = min(math.ceil((time - self._soaked_at) * 4 / _SOAK_S), 400)
        for step in range(count):
            seconds = (time - self._soaked_at) / count
            gap = air_celsius(self._soaked_at + (step + 0.5) * seconds) - self._soaked_celsius
            self._soaked_celsius -= gap * math.expm1(-seconds / _SOAK_S)
        self._soaked_at = time
        return round(self._soaked_celsius / _STEP_KELVINS) * _STEP_KELVINS

    def dissipate(self, time: float, watts: float) -> None:
        """The chip has dissipated this much since the last call, and goes on doing so."""
        self._final_kelvins = max(watts, 0.0) * self._kelvins_per_watt
        self._stages, self._since = self._stages_at(time), time

    def kelvins_at(self, time: float) -> float:
        return round(sum(self._stages_at(time)) / _STEP_KELVINS) * _STEP_KELVINS

    def package_kelvins_at(self, time: float) -> float:
        return round(self._stages_at(time)[-1] / _STEP_KELVINS) * _STEP_KELVINS

    def _stages_at(self, time: float) -> list[float]:
        elapsed = max(time - self._since, 0.0)
        return [
            kelvins + (share * self._final_kelvins - kelvins) * -math.expm1(-elapsed / seconds)
            for kelvins, (share, seconds) in zip(self._stages, _STAGES, strict=True)
        ]
