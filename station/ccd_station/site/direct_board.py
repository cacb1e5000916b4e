"""A fixture that is only an adapter and wires: no shift register, relays, lid or straps."""

from collections.abc import Mapping

from ccd_instruments.drivers.controller import FixtureInputs
from ccd_station.config.fixture import DRIVERS
from ccd_station.site.board import Board, Work


class DirectBoard(Board):
    """With no drivers to disable, every line is held LOW while the chip has no power."""

    def read_inputs(self) -> FixtureInputs:
        self._controller.fast.run()
        return FixtureInputs(lid_closed=True, button_pressed=False, powered=True, straps=0)

    def switch(self, outputs: Mapping[str, bool], meanwhile: Work | None = None) -> None:
        super().switch({o: on for o, on in outputs.items() if o != DRIVERS}, meanwhile)
        if DRIVERS in outputs:
            self.rest(power=True, drivers=outputs[DRIVERS])

    def rest(self, *, power: bool, drivers: bool) -> None:
        self.drive({node: drivers and self._part.inputs.get(node, False) for node in self._lines})

    def release(self) -> None:
        self.rest(power=False, drivers=False)

    def _load(self, outputs: set[str], meanwhile: Work | None = None) -> None:
        """There is no chain to load."""
        if meanwhile is not None:
            meanwhile()
