"""One-time fields, kept trims, registers after a low rail, and raw frames."""

import pytest

from ccd_station.config.folder import StationFolder
from ccd_station.errors import PlanError, RefusedError
from support.stations import Station, powered

PLAN = """
import os

def test_find(dut, check, unit):
    check("sound", not unit.serial.startswith("BAD"))
    dut.keep(code=7)

def test_burn(dut, check, unit):
    check("kept", dut.read("code") == 7 and dut.kept == {"code": 7})
    dut.burn(trim=int(os.environ.get("TRIM", 300)))
    check("burnt", dut.read("trim") == 300 and dut.read("code") == 7)
"""
TABLE = "name,low,high,unit,on_fail\nsound,,,bool,continue\nkept,,,bool,\nburnt,,,bool,\n"


@pytest.fixture
def fused(station: Station):
    """A DAC with a 16-bit register of fuses, whose model counts every write to it as a burn."""
    from ccd_station.cli.commands.new_part import new_part

    new_part("fused", station=station.root)
    part, model = "testplans/fused/part.toml", "testplans/fused/model.py"
    station.replace(part, "[bus]\n", '[bus]\nraw_frames = ["x000 00xx xxxx xxxx", "1000 0000"]\n')
    station.replace(part, "[registers]\n", "[registers]\notp = { address = 2, data_bits = 16 }\n")
    station.replace(
        part,
        "[fields]\n",
        '[fields]\ntrim = { register = "otp", width = 12, one_time = true }\n'
        'lock = { register = "otp", lsb = 15, one_time = true }\n',
    )
    station.replace(model, "data_bits=8)", "data_bits=8, widths={2: 16})")
    station.replace(model, "1: self.code}", '1: self.code, 2: self.fuses.get("otp", 0)}')
    station.replace(
        model,
        "        if address == 1:",
        "        if address == 2:\n"
        '            self.fuses["burns"] = self.fuses.get("burns", 0) + 1\n'
        '            self.fuses["otp"] = self.fuses.get("otp", 0) | data\n'
        "        if address == 1:",
    )
    station.write("testplans/fused/test_dc.py", PLAN)
    station.write("limits/fused.csv", TABLE)
    return station


def run(station, serial, *more):
    return station.cli("run", "--part=fused", f"--serial={serial}", *more)


def burns(served):
    return served.server.bench.board.chip.fuses.get("burns", 0)


def test_a_chip_is_burnt_once_and_keeps_its_fuses_from_run_to_run(fused, monkeypatch):
    first = run(fused, "SN1", "--sim").record
    notes = [event.message for event in first.events]
    assert first.verdict == "PASS"
    assert "Burning trim = 300." in notes
    assert "After the burn and a power cycle, the chip holds trim = 300, lock = 0." in notes
    for again in run(fused, "SN1", "--sim", "--repeat=1").records:
        assert again.verdict == "PASS"
        assert not any("urn" in event.message for event in again.events)
    monkeypatch.setenv("TRIM", "301")
    other = run(fused, "SN1", "--sim").record
    assert other.verdict == "ERROR"
    assert "trim is already burnt to 300" in other.reason


@pytest.mark.parametrize(
    ("serial", "more", "verdict", "said"),
    [
        ("BAD1", [], "FAIL", "had already failed"),
        ("SN1", ["--repeat=1"], "ERROR", "--repeat burns nothing"),
    ],
)
def test_a_burn_is_refused(fused, serial, more, verdict, said):
    served = fused.serve("fused")
    record = run(fused, serial, *more).record
    assert (record.verdict, burns(served)) == (verdict, 0)
    assert any(said in event.message for event in record.events)
    served.assert_unharmed_and_off()


def test_the_golden_chip_is_never_burnt(fused):
    served = fused.serve("fused")
    with (fused.root / "station.toml").open("a", encoding="utf-8") as file:
        file.write('[golden.fused]\nserial = "GOLD"\n')
    learnt = fused.cli("golden", "--part=fused", "--learn")
    assert "golden chip is never burnt" in learnt.output
    assert burns(served) == 0


def test_a_fuse_that_does_not_take_fails_the_chip(fused):
    failed = run(fused, "SN1", "--sim", "--sim-fault=bit_stuck_low:2:8")
    assert (failed.record.verdict, failed.failed) == ("FAIL", ["burn"])


def test_the_journal_tells_of_a_burn_that_was_killed(fused):
    fused.replace(
        "testplans/fused/test_dc.py",
        "    dut.burn(",
        "    dut._site.registers.burn = lambda *_: os._exit(9)\n    dut.burn(",
    )
    record = run(fused, "SN1", "--sim").record
    assert record.verdict == "ABORTED"
    assert "Burning trim = 300." in [event.message for event in record.events]


def test_nothing_but_a_burn_writes_a_one_time_field(fused):
    with powered("fused", folder=fused.folder) as (dut, _, served):
        dut._site.forgive_refusals()
        with pytest.raises(PlanError, match=r"use dut\.burn"):
            dut.program(trim=1)
        with pytest.raises(PlanError, match="could write trim"):
            dut.transfer(0x0201, 16)
        with pytest.raises(PlanError, match="no frame like"):
            dut.transfer(0x0401, 16)
        dut.transfer(0x0155, 16)
        assert (dut.transfer(0x80, 8, read_bits=8), dut.read("code")) == (0x5A, 0x55)
        dut.reset()
        assert (dut.read("code"), burns(served)) == (0, 0)


def test_a_register_may_not_mix_one_time_and_ordinary_fields(fused):
    fused.replace("testplans/fused/part.toml", "lsb = 15, one_time = true", "lsb = 15, default = 0")
    with pytest.raises(RefusedError, match="would write the one_time fields"):
        StationFolder(fused.root).load_part("fused")


@pytest.mark.parametrize("volts", [0.0, 1.5])
def test_registers_are_not_believed_after_a_low_rail(fused, volts):
    fused.replace("testplans/fused/part.toml", "width = 8, default = 0", "width = 8, default = 9")
    with powered("fused", folder=fused.folder) as (dut, _, _):
        dut.set_rails(VDD=volts)
        dut.set_rails()
        assert dut.read("code") == 0
        dut.reset()
        assert dut.read("code") == 9
