"""Each role's contract, as `doctor --socket-is-empty` tries it."""

from contextlib import closing

import pytest

from ccd_instruments.drivers.catalog import DRIVERS
from ccd_station.engineering.contracts import try_contract
from ccd_station.rack.rack import Rack
from support.instruments import served_alone
from support.tutorial import TUTORIAL

MODELS = [(role, model) for role, models in DRIVERS.items() for model in models]


@pytest.mark.parametrize(("role", "model"), MODELS)
def test_each_of_our_drivers_keeps_its_contract_though_replies_have_extras(role, model):
    with served_alone(role, model) as served:
        served.control.call("inject", instrument=role, kind="greeting")
        # The steps are prime to the length of any exchange, so every kind of reply is met.
        for kind, step in (("padded", 7), ("doubled", 13)):
            for skip in range(0, 30 * step, step):
                served.control.call("inject", instrument=role, kind=kind, skip=skip)
        kept, broken = try_contract(role, served.config)
        assert broken == []
        assert kept
        assert served.control.call("mend") >= 3


@pytest.mark.parametrize("skip", [1, 2, 3])
def test_a_chamber_s_reading_is_not_shifted_by_a_doubled_reply(skip):
    with served_alone("chamber", "F4T") as served, closing(Rack(served.config)) as rack:
        served.control.call("inject", instrument="chamber", kind="doubled", skip=skip)
        assert 15 < rack.devices["chamber"].read_celsius() < 35
        served.assert_unharmed_and_off()


@pytest.mark.parametrize(
    ("role", "model", "base", "body", "message"),
    [
        ("smu", "2450", "smu.Keithley2450", "def is_off(self): return True", "off while it is on"),
        (
            *("smu", "2400", "keithley2400.Keithley2400"),
            "def _parse(self, reply): return super()._parse(reply)._replace(limited=False)",
            "force a positive current: it says that it is not at its limit",
        ),
        (
            *("smu", "2400", "keithley2400.Keithley2400"),
            "def switch_off(self): self.exchange('ABOR')",
            "hold a level: a new driver cannot switch it off (smu: stays on",
        ),
        (
            *("supply", "E36312A", "supply.KeysightE36312A"),
            "def measure_volts(self, outputs): return super().measure_volts([1])",
            "output 2 alone: `measure_volts` gives",
        ),
        (
            *("dmm", "34401A", "dmm.Keysight34461A"),
            "models = ('34401A',)",
            "be off after a reset: rejected 'VOLT:IMP:AUTO ON' with -113",
        ),
        (
            *("dmm", "34461A", "dmm.Keysight34461A"),
            "accuracy = {10.0: (35, 5)}",
            "`accuracy` is in fractions",
        ),
        (
            *("scope", "MSOX3034T", "scope.KeysightMSOX3034T"),
            "channels = (1,)\n    def force(self): raise KeyError('force')",
            "capture on channel 1: its driver raised KeyError",
        ),
    ],
)
def test_a_mistake_in_a_driver_is_named_and_the_cable_is_not_blamed(
    tmp_path, role, model, base, body, message
):
    module, _, name = base.partition(".")
    source = (
        f"from ccd_instruments.drivers.{module} import {name}\nclass Own({name}):\n    {body}\n"
    )
    (tmp_path / "own.py").write_text(source, encoding="utf-8")
    with served_alone(role, model, driver=f"{tmp_path / 'own.py'}:Own", timeout_s=0.5) as served:
        broken = try_contract(role, served.config).broken
        served.assert_unharmed_and_off()
    assert any(message in each for each in broken), broken
    assert not any("cable" in each for each in broken)


def test_the_doctor_tries_the_tutorial_s_meter(station):
    station.write("meter.py", TUTORIAL["drivers/meter.py"].replace("SDM3055", "34461A"))
    station.replace("station.small.toml", '"34461A"', '"34461A"\ndriver = "meter.py:Meter"')
    options = ("--sim", "--part", "tda9962", "--config", "station.small.toml", "--json")
    (report,) = station.cli("doctor", "--socket-is-empty", *options).lines
    found = [each for each in report["checks"] if each["subject"] == "dmm"]
    assert all(each["ok"] for each in found)
    assert any("read on each range" in each["text"] for each in found)
    assert any(each["text"].startswith("assumption 3 holds") for each in found)
