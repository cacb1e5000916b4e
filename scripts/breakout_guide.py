"""Writes the drawings and the parts lists of docs/breakout.md, from each fixture.breakout.toml.

Run `python scripts/breakout_guide.py` after changing one.
"""

from collections.abc import Iterator
from pathlib import Path

from ccd_station.config.folder import StationFolder
from ccd_station.config.station import StationConfig
from ccd_station.engineering.schematic.circuit import design
from ccd_station.engineering.schematic.drawing import Drawing
from ccd_station.engineering.schematic.parts_list import parts_list

DOCS = Path(__file__).parents[1] / "docs"
PARTS = ("tda9962", "tda8786", "tda9965", "tda9991hl", "upd16520")
_MARK = "<!-- scripts/breakout_guide.py writes the rest of this page. -->\n"


def files() -> Iterator[tuple[Path, str]]:
    page = (DOCS / "breakout.md").read_text(encoding="utf-8").partition(_MARK)[0] + _MARK
    for name in PARTS:
        part, fixture = StationFolder.starter().load_part(name, StationConfig(fixture="breakout"))
        picture = f"images/breakout-{name}.svg"
        yield DOCS / picture, Drawing(part, fixture).svg()
        page += f"\n### {part.title}\n\n![The hook-up of the {part.title}]({picture})\n\n"
        page += "| Quantity | Part | What it is |\n|---|---|---|\n"
        for line in parts_list(design(part, fixture)):
            if not line.references.startswith("W"):  # Wire.
                number = f"{line.manufacturer} {line.part_number}".strip()
                page += f"| {line.quantity} | {number} | {line.description} |\n"
    yield DOCS / "breakout.md", page


if __name__ == "__main__":
    for path, text in files():
        path.write_text(text, encoding="utf-8", newline="")
