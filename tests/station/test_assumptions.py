"""What `doctor --socket-is-empty` sends, and the assumptions that it ticks off."""

import re
from pathlib import Path

import pytest
from msgspec.structs import replace

from ccd_instruments.drivers.catalog import DRIVERS
from ccd_instruments.drivers.link import VisaLink
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.engineering.assumptions import ASSUMPTIONS, try_assumptions
from ccd_station.engineering.contracts import try_contract
from ccd_station.rack.playback import commands_of
from ccd_station.runner.in_process import run_unit
from support.stations import Served

STARTER = StationFolder.starter()
EMPTY = Chips(faults=("empty_socket",))


def alone(served, name):
    return replace(served.config, instruments={name: served.config.instruments[name]})


def test_every_form_of_command_in_a_plan_is_sent_first_with_an_empty_socket(monkeypatch):
    sent, write = set(), VisaLink.write

    def noting(link, message):
        forms = re.sub(r"\(@[^)]*\)|[-+]?\d[\d.]*(e[-+]?\d+)?", "#", message)
        sent.update((link.name.partition("_")[0], form) for form in commands_of(forms))
        write(link, message)

    monkeypatch.setattr(VisaLink, "write", noting)
    with Served(STARTER, "tda9962", EMPTY) as served:
        tried = []
        for name in served.config.instruments:
            assert try_contract(name, alone(served, name)).broken == []
            tried += try_assumptions(name, alone(served, name))
        served.assert_unharmed_and_off()
        rehearsed = set(sent)
    held = {each.number for each in tried if each.holds}
    assert held == {n for n, each in enumerate(ASSUMPTIONS, start=1) if each.trial}
    assert [each for each in tried if each.holds is False] == []
    with Served(STARTER, "tda9962", Chips({"dnl_wide": 0.5})) as served:
        assert run_unit(Setup.resolve("tda9962", sim=True), served.config, "SN1").verdict == "PASS"
    assert ("scope", "WAV:DATA?") in rehearsed
    assert sent - rehearsed == set()


@pytest.mark.parametrize(
    ("name", "model", "old", "new", "assumed"),
    [
        ("dmm", "34461A", "NOSUCH:HEADER", "VOLT:NPLC 1", "A command that is not understood"),
        ("supply_a", "E36312A", r"\*RST;", "", "A supply's reset"),
        ("scope", "MSOX3034T", r"OFFS -?3;", "OFFS 0;:CHAN1:SCAL 1;", "A scope marks"),
        ("scope", "MSOX3034T", r"OFFS 1\.15", "OFFS 1.15;:CHAN1:OFFS -4", "A scope takes a fine"),
        ("generator", "33622A", "LIM:STAT 1", "LIM:STAT 0", "A generator keeps"),
    ],
)
def test_an_instrument_that_behaves_otherwise_is_found_out(
    monkeypatch, name, model, old, new, assumed
):
    write = VisaLink.write
    monkeypatch.setattr(VisaLink, "write", lambda link, text: write(link, re.sub(old, new, text)))
    config = StationConfig(instruments={name: InstrumentConfig(model, "", 20)})
    with Served(STARTER, "tda9962", EMPTY, config) as served:
        wrong = [e.text for e in try_assumptions(name, alone(served, name)) if e.holds is False]
        served.assert_unharmed_and_off()
    assert [text[: len(assumed)] for text in wrong] == [assumed]


def test_the_guide_lists_each_assumption_under_its_number():
    guide = (Path(__file__).parents[2] / "docs/bring-up.md").read_text(encoding="utf-8")
    rows = [
        f"| {number} | {', '.join(each.models) or 'doctor'} | {each.text} | {each.if_wrong} |"
        for number, each in enumerate(ASSUMPTIONS, start=1)
    ]
    assert re.findall(r"(?m)^\| \d+ \|.*", guide) == rows
    known = {model for models in DRIVERS.values() for model in models}
    assert {model for each in ASSUMPTIONS for model in each.models} <= known
