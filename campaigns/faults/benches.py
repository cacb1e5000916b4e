"""The benches that the wire faults are tried on. Between them they have each model's dialect."""

import shutil
from pathlib import Path
from typing import NamedTuple

from ccd_station.config.folder import StationFolder
from ccd_station.config.station import InstrumentConfig
from ccd_station.simulation.serve import STANDARD_BENCH

STANDARD, RELAY_BOARD = "standard", "relays"
_DP832 = InstrumentConfig("DP832", outputs=(3, 1, 2))


class OtherBench(NamedTuple):
    # The one part whose plan it runs, as far as its abilities go.
    part: str
    changes: dict[str, InstrumentConfig]


OTHER_BENCHES = {
    "rigol": OtherBench(
        "tda9962",
        {
            "dmm": InstrumentConfig("DMM6500"),
            "supply_a": _DP832,
            "supply_b": _DP832,
            "scope": InstrumentConfig("MSO5000"),
        },
    ),
    "older": OtherBench(
        "tda9962",
        {
            "dmm": InstrumentConfig("34401A"),
            "smu": InstrumentConfig("2400"),
            "supply_a": InstrumentConfig("HMP4040"),
            "scope": InstrumentConfig("DHO900"),
        },
    ),
    RELAY_BOARD: OtherBench("tda9962", {"switch": InstrumentConfig("NUMATO32")}),
}


def instruments_of(bench: str) -> dict[str, InstrumentConfig]:
    standard = {name: InstrumentConfig(model) for name, model in STANDARD_BENCH.items()}
    if bench == RELAY_BOARD:
        del standard["smu"], standard["generator"]
    return standard if bench == STANDARD else standard | OTHER_BENCHES[bench].changes


def with_relay_board(folder: StationFolder, part: str, copy: Path) -> StationFolder:
    """A copy of a station with the small fixture and table, and its DMM routed by the switch."""
    for each in (folder.plans, folder.limits):
        shutil.copytree(each, copy / each.name)
    table = f"{part}.csv"
    shutil.copy(folder.limits / "small" / table, copy / folder.limits.name / table)
    home = copy / folder.plans.name / part
    (home / "fixture.toml").rename(home / "fixture.full.toml")
    small = (home / "fixture.small.toml").read_text(encoding="utf-8")
    routed = small.replace('"relays"', '"matrix"').replace('"fixture.toml"', '"fixture.full.toml"')
    (home / "fixture.toml").write_text(routed, encoding="utf-8")
    return StationFolder(copy)
