"""The SMU on any relays of the matrix, within what an unpowered chip may take."""

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

from ccd_instruments.drivers.smu import Function, Smu, SmuReading
from ccd_station.errors import PlanError
from ccd_station.rack.routing import MatrixRouter, Row
from ccd_station.site.stimuli import Stimulus

if TYPE_CHECKING:
    from ccd_station.site.site import Site


class ContinuityTest(Stimulus):
    def __init__(
        self,
        site: "Site",
        matrix: MatrixRouter,
        columns: Mapping[Row, Collection[int]],
        joined: Collection[str],
        *,
        source: Function,
        level: float,
        limit: float,
        farads: float = 0.0,
        whole_cycles: bool = False,
    ) -> None:
        """`columns` are closed on each row. `joined` are the pins whose isolating relays close."""
        super().__init__(site)
        self._smu, self._matrix = site.rack.need(Smu, "smu"), matrix
        self._columns, self._joined = columns, joined
        self._source, self._level, self._limit = source, level, limit
        self._farads, self._whole_cycles = farads, whole_cycles
        self._left_on = False

    def vet(self) -> None:
        if self._site.is_powered:
            raise PlanError("Refused: relays are proved only while the chip has no power.")
        forced, limit = self._level, self._limit
        volts, amps = (forced, limit) if self._source == "VOLT" else (limit, forced)
        self._site.gate.force_unpowered("a pin", volts, amps)

    def connect(self, mark_live: Callable[[str], None]) -> None:
        self._smu.allow_rest_at_zero(True)
        self._smu.configure(
            self._source, self._level, self._limit, self._farads, whole_cycles=self._whole_cycles
        )
        self._matrix.close_only(self._columns, self._joined)
        mark_live(self._smu.name)

    def read_once(self, settle_s: float = 0.0) -> SmuReading:
        if settle_s:
            self._smu.switch_on()
            self._site.wait(settle_s)
        return self._smu.measure_once()

    def hold(self) -> SmuReading:
        self._left_on = True
        return self._smu.start()

    def disconnect(self) -> Collection[str]:
        if self._left_on:
            self._smu.rest()
        return [self._smu.name]
