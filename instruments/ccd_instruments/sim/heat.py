"""How a chip warms itself."""

import math

# The die warms within a moment and the package over many seconds: each one's share and seconds.
_STAGES = ((0.25, 0.3), (0.75, 10.0))
# A model's branches are rebuilt whenever they change, so the answer moves in steps.
_STEP_KELVINS = 0.05


class Heat:
    def __init__(self, kelvins_per_watt: float, time: float) -> None:
        self._kelvins_per_watt, self._since = kelvins_per_watt, time
        self._final_kelvins, self._stages = 0.0, [0.0] * len(_STAGES)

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
