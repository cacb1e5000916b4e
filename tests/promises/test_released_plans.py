"""The last release's own plans, fixtures and models still run together."""

import zipfile
from importlib.resources import files

import pytest

# The protective rows, and one of each way in which a plan uses pixels.
KEPT = ("contact", "shorts", "rail_shorts", "voh_drop", "gain", "pixel_rate_max", "bit_toggles")


# The tests of `upgrade` run the TDA9962's.
@pytest.mark.parametrize("part", ["tda9965", "tda8786a"])
def test_a_released_front_end_passes_with_a_warning(station, part):
    for trace in station.root.glob("testplans/*/trace.toml"):
        trace.unlink()
    with zipfile.ZipFile(files("ccd_station.engineering.upgrade") / "unstamped.zip") as archive:
        archive.extractall(station.root)
    station.edit_limits(lambda row: row["name"] in KEPT or row.update(action="off"), part)
    run = station.run(part=part)
    assert run.record.verdict == "PASS", run.output
    assert "states no parasitics" in run.stdout
