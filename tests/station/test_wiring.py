import json
import re
from pathlib import Path

import pytest

from ccd_station.config.fixture import Component, Fixture, RailWiring
from ccd_station.config.folder import StationFolder
from ccd_station.config.probing import LeakageWiring, ScopeWiring
from ccd_station.config.timing import Timing
from ccd_station.engineering import wiring


@pytest.mark.parametrize("part", StationFolder.starter().parts)
def test_each_package_pin_and_each_chain_output_is_listed_once(part):
    facts, fixture = StationFolder.starter().load_part(part)
    tables = {section.title: section.rows for section in wiring.sections(facts, fixture)}
    listed = [int(n) for row in tables["Socket"] for n in row[0].split(", ")]
    assert sorted(listed) == sorted(n for numbers in facts.pins.values() for n in numbers)
    assert tuple(row[1] for row in tables["Chain"]) == fixture.chain


def test_no_key_of_a_fixture_is_left_out():
    read = set(re.findall(r"\.(\w+)", Path(wiring.__file__).read_text(encoding="utf-8")))
    tables = (Fixture, RailWiring, Component, ScopeWiring, LeakageWiring, Timing)
    keys = {key for table in tables for key in table.__struct_fields__}
    # `levels` and `offsets` give these.
    assert keys - read == {"video_levels", "black_offsets"}


def test_it_prints_the_stations_own_outputs_and_channels(station):
    station.replace("station.toml", 'model = "E36312A"', 'model = "DP832"\noutputs = [3, 1, 2]')
    text = re.sub(" +", " ", station.cli("wiring", "TDA9962").stdout)
    assert "| VCCA | 3 V, 100 mA | supply_a output 3 | plus (minus to ground) | 200 mΩ" in text
    assert "| ADBUS4 | drives VSYNC |" in text
    assert "| BCBUS0 | Identity strap 0: open |\n| BCBUS1 | Identity strap 1: to ground |" in text
    assert "| 17 | slot 1, rows 5 to 8, column 1 | OE |" in text


def test_the_minimal_fixture_has_no_board(station):
    run = station.cli("wiring", "tda9962", "--config=station.minimal.toml", "--json")
    said = {section["title"]: section["text"] for section in json.loads(run.stdout)["sections"]}
    assert "Chain" not in said
    assert said["Meters"] == "Wire the DMM's HI to OFDOUT and its LO to GND."


def test_a_bench_with_no_generator_is_not_asked_for_one(station):
    assert "generator" in station.cli("wiring", "tda9962").stdout
    assert "generator" not in station.cli("wiring", "tda9962", "--config=station.small.toml").stdout
