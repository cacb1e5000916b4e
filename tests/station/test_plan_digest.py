"""The record's digest of the station's own code."""

import shutil

from ccd_station.config.setup import Setup, Unit
from ccd_station.runner.runner import Runner

DRIVER = """
from ccd_instruments.drivers.dmm import Keysight34461A as Base


class Meter(Base):
    def read_volts(self, range_volts, line_cycles):
        volts = super().read_volts(range_volts, line_cycles)
        return f"{float(volts) * 1.0}" if 0.93 < abs(float(volts)) < 1.1 else volts
"""


def test_an_edit_of_a_driver_between_units_takes_effect_and_changes_the_digest(station, tmp_path):
    station.short_plan()
    station.serve()
    without = station.folder.plan_sha256("tda9962")
    (station.root / "drivers").mkdir()
    station.write("drivers/meter.py", DRIVER)
    station.replace("station.toml", '"34461A"', '"34461A"\ndriver = "drivers/meter.py:Meter"')
    config = (station.root / "station.toml").rename(station.root / "other.toml")
    with Runner(Setup.resolve("tda9962", station=station.root, config=config)) as runner:
        first = runner.test(Unit("A")).record
        station.replace("drivers/meter.py", "1.0", "2.0")
        second = runner.test(Unit("A"), more=False).record
    assert (first.verdict, second.verdict) == ("PASS", "FAIL")
    assert len({without, first.plan_sha256, second.plan_sha256}) == 3
    copy = shutil.copytree(station.root, tmp_path / "elsewhere")
    moved = Setup.resolve("tda9962", station=copy, config=copy / "other.toml")
    assert moved.folder.plan_sha256("tda9962") == second.plan_sha256
