"""Supplies that take one command a message, for whichever output was selected last."""

from collections.abc import Collection, Mapping, Sequence

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.supply import Supply


class SelectingSupply(Supply):
    lacks = ("compound",)

    def set_volts(self, volts: Mapping[int, float]) -> None:
        for output, level in volts.items():
            self.on_each([output], f"VOLT {level:.3f}")

    def set_outputs(self, outputs: Collection[int], on: bool) -> None:
        self.on_each(outputs, f"OUTP {'ON' if on else 'OFF'}")

    def read_settings(self, outputs: Sequence[int]) -> list[float | None]:
        answers = self.on_each(outputs, "OUTP?", "VOLT?")
        with self.parsing():
            return [replies.finite(level) if replies.boolean(on) else None for on, level in answers]

    def measure_volts(self, outputs: Sequence[int]) -> list[float]:
        answers = self.on_each(outputs, "MEAS:VOLT?")
        with self.parsing():
            return [replies.finite(level) for (level,) in answers]

    def on_each(self, outputs: Collection[int], *commands: str) -> list[list[str]]:
        answers = []
        for output in outputs:
            # Confirmed first: after a refused selection, a level would go to another rail.
            self.exchange(f"INST:NSEL {output}")
            answers.append(self.exchange(*commands))
        return answers
