"""testplans/demo.toml: the simulated chips that the demo puts in the socket."""

import csv
import io
from collections.abc import Iterator, Mapping
from pathlib import Path

from msgspec import field
from msgspec.structs import replace

from ccd_instruments.sim.specimen import Parameter, Specimen
from ccd_station.config.setup import Chips
from ccd_station.config.toml_file import Strict, convert, read_toml

# One lot's chips are more alike than all good chips are.
_LOT_SPREAD = 1 / 3


class DemoUnit(Strict, frozen=True):
    story: str = ""
    serial: str = ""
    chips: Chips = Chips()
    retest: bool = False


class _Drift(Strict, frozen=True):
    parameter: str
    first: int
    rise: float


class DemoLot(Strict, frozen=True):
    name: str
    stage: str
    size: int
    rows: tuple[str, ...]
    drift: _Drift
    defects: dict[str, DemoUnit] = field(default_factory=dict)

    def units(self, parameters: Mapping[str, Parameter]) -> Iterator[DemoUnit]:
        drift = self.drift
        typical = parameters[drift.parameter].typical
        for position in range(1, self.size + 1):
            unit = self.defects.get(str(position), DemoUnit())
            serial = f"{self.name}-{position:02}"
            way = max(position - drift.first + 1, 0) / (self.size - drift.first + 1)
            own = Specimen(serial).draw(parameters)[drift.parameter] - typical
            drifted = {drift.parameter: typical + own * _LOT_SPREAD + way * drift.rise}
            chips = replace(unit.chips, settings=drifted | unit.chips.settings)
            yield DemoUnit(unit.story, serial, chips)
            if unit.retest:
                yield DemoUnit("tested again", serial, Chips(drifted))

    def short_table(self, whole: Path) -> bytes:
        """The part's own limits, with every row but the lot's turned off."""
        table = csv.DictReader(io.StringIO(whole.read_text(encoding="utf-8-sig")))
        text = io.StringIO()
        writer = csv.DictWriter(text, table.fieldnames or ())
        writer.writeheader()
        off = {"action": "off", "note": f"not part of the {self.stage} stage"}
        writer.writerows(row if row["name"] in self.rows else row | off for row in table)
        return text.getvalue().encode()


class Script(Strict, frozen=True):
    part: str
    units: tuple[DemoUnit, ...]
    lot: DemoLot


def read_script(file: Path) -> Script:
    return convert(read_toml(file), Script, file)
