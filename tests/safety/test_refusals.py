"""What is turned away before anything is sent."""

import math
import os
import shutil

import pytest

from ccd_station.config.setup import Setup
from ccd_station.errors import PlanError, RefusedError
from ccd_station.guard.guard import Guard
from support.mishaps import RUN, one_unit, plan_with
from support.stations import powered


def test_a_second_run_from_another_folder_names_the_holder_and_sends_nothing(station, tmp_path):
    served, traffic = station.serve(), []
    served.server.bench.faults.observer = traffic.append
    other = shutil.copytree(station.root, tmp_path / "other")
    # Another spelling of the same addresses.
    station.replace("station.toml", "TCPIP::127.0.0.1", "tcpip0::localhost")
    with Guard(Setup.resolve("tda9962", station=other)):
        run = station.cli(*RUN)
    assert (run.status, traffic, run.folders) == (2, [], [])
    assert f"in use by process {os.getpid()}" in run.output


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda dut, bench: dut.set_rails(VCCA=5.0, VCCD=5.0, VCCO=5.0), "at most 4.5 V"),
        (lambda dut, bench: dut.set_rails(VCCA=3.6, VCCD=3.6, VCCO=2.2), "above VCCO"),
        (lambda dut, bench: dut.set_rails(VCCA=math.nan), "cannot put nan V"),
        (lambda dut, bench: bench.force_volts("SHP", 7.0, limit_amps=1e-5), "at most 6.5 V"),
        (lambda dut, bench: bench.force_volts("D0", 0.0, limit_amps=0.02), "rating of 0.01 A"),
        (lambda dut, bench: bench.force_volts("VCCA", 3.0, limit_amps=1e-3), "join"),
        (lambda dut, bench: dut.program(ofd_code=256), "takes 0 to 255"),
    ],
)
def test_the_gate_sends_nothing(ask, cause):
    with powered("tda9962") as (dut, bench, served):
        traffic = []
        served.server.bench.faults.observer = traffic.append
        with pytest.raises(PlanError, match=cause):
            ask(dut, bench)
        assert traffic == []


def test_a_configuration_beyond_the_ratings_sends_nothing(station):
    served, traffic = station.serve(), []
    served.server.bench.faults.observer = traffic.append
    station.replace("testplans/tda9962/part.toml", "volts = 2.5, limit", "volts = 1.0, limit")
    with pytest.raises(RefusedError, match=r"part\.toml.*above VCCO"):
        one_unit(station)
    assert traffic == []


def test_the_wrong_fixture_is_refused_before_any_supply_is_commanded(shop):
    traffic = []
    shop.bench.faults.observer = traffic.append
    shop.control.call("straps", value=4)
    with pytest.raises(RefusedError, match="wrong fixture"):
        shop.test()
    assert not [heard for heard in traffic if {"VOLT", "OUTP", "*RST"} & set(heard.commands)]
    assert list(shop.setup.results.glob("tda9962/*/*")) == []


def test_contact_checks_go_off_only_with_a_waiver_which_is_recorded(shop):
    notes = [event.message for event in shop.test().record.events]
    assert "Waiver for contact: the plan is a short one" in notes
    text = shop.setup.config_path.read_text(encoding="utf-8")
    shop.setup.config_path.write_text(text.replace("contact =", "# contact ="), encoding="utf-8")
    shop.release()
    with pytest.raises(RefusedError, match=r"contact protects the chip.*\[waivers\]"):
        shop.test()


def test_sizes_beyond_the_stated_limits_are_refused(station):
    station.serve()
    setup = Setup.resolve("tda9962", station=station.root)
    too_long = station.cli("run", "--part=tda9962", "--serial", "S" * 65)
    assert (too_long.status, too_long.folders) == (2, [])
    assert "65 characters; give at most 64" in too_long.output
    plan_with(station)
    with (station.root / "limits/tda9962.csv").open("ab") as table:
        table.truncate(1 << 28)
    with pytest.raises(RefusedError, match=r"tda9962\.csv: larger than"):
        one_unit(station)
    with setup.config_path.open("ab") as config:
        config.truncate(1_000_001)
    with pytest.raises(RefusedError, match="larger than 1,000,000 bytes"):
        setup.load_config()
