"""Devices in no role of ours, as docs/drivers.md adds them."""

import re
from contextlib import closing

import pytest
from msgspec.structs import replace

from ccd_reports import read_record
from ccd_station import Bench
from ccd_station.config.station import InstrumentConfig, StationConfig, load_station_config
from ccd_station.errors import PlanError, RefusedError
from ccd_station.guard.locks import claim_bench
from ccd_station.guard.markers import Marker
from ccd_station.guard.recovery import make_marked_safe, make_safe
from ccd_station.rack.rack import Rack
from ccd_station.site.site import Site
from support.instruments import bench_of, served_alone
from support.mishaps import KILL, RUN, await_free_bench, await_records, one_unit
from support.stations import powered
from support.tutorial import TUTORIAL, MockLoad

LOAD, PLAN = TUTORIAL["drivers/load.py"], TUTORIAL["testplans/tda9962/test_load.py"]
TABLE = "name,low,high,unit\nload_current,9,11,mA\n"


@pytest.fixture
def load():
    with MockLoad() as mock:
        yield mock


def add_load(station, load, driver=LOAD, then="", name="load"):
    """Edit station.toml as the tutorial does. `then` is added to the end of its test."""
    (station.root / "drivers").mkdir()
    station.write("drivers/load.py", driver)
    station.short_plan(f"import os, signal\n{PLAN}    {then}\n", TABLE)
    entry = TUTORIAL["station.toml"].replace("TCPIP::load-1.example::5555::SOCKET", load.address)
    with (station.root / "station.toml").open("a", encoding="utf-8") as file:
        file.write("\n" + entry.replace(".load]", f".{name}]"))
    return load_station_config(station.root / "station.toml")


def test_the_tutorial_s_drivers_are_short():
    assert len(LOAD.splitlines()) < 20
    assert len(TUTORIAL["drivers/meter.py"].splitlines()) < 15


def test_a_load_that_a_plan_leaves_on_is_recorded_traced_and_switched_off_first(station, load):
    served, on_while_falling = station.serve(), []
    add_load(station, load)
    served.server.bench.faults.observer = lambda heard: (
        heard.power == "falling" and on_while_falling.append(load.on)
    )
    run = station.cli(*RUN)
    assert (run.status, run.record.run_type, load.was_on, load.on) == (0, "simulated", True, False)
    assert set(on_while_falling) == {False}
    (listed,) = (each for each in run.record.instruments if each.name == "load")
    assert (listed.identity, listed.simulated) == ("ACME,LOAD1,7,1.0", False)
    trace = (run.folders[0] / "trace.log").read_text(encoding="utf-8")
    assert all(line in trace for line in ("load : draw(0.01)", "load > INP 1", "load > INP?"))


@pytest.mark.parametrize("victim", ["getpid", "getppid"])
def test_a_load_is_switched_off_after_a_kill(station, load, victim):
    served = station.serve()
    add_load(station, load, then=f"os.kill(os.{victim}(), {KILL}); __import__('time').sleep(60)")
    station.cli(*RUN)
    record = read_record(await_records(station)[0])
    await_free_bench(served)
    assert (record.bench_state, load.was_on, load.on) == ("safe", True, False)
    served.assert_unharmed_and_off()


def test_a_load_that_stays_on_is_never_called_safe_and_the_rails_still_go_down(station, load):
    served, load.sticks = station.serve(), True
    add_load(station, load)
    run = station.cli(*RUN)
    assert (run.record.verdict, run.record.bench_state) == ("ERROR", "live")
    assert "load: stays on" in run.record.reason
    assert "safe to remove" not in run.output
    served.assert_unharmed_and_off()
    load.sticks = False
    assert (station.cli("safe").status, load.on) == (0, False)


def test_a_load_is_switched_off_after_a_test_that_never_powers_the_chip(station, load):
    station.serve()
    add_load(station, load)
    station.replace("testplans/tda9962/test_short.py", "dut, ", "")
    assert (one_unit(station).verdict, load.was_on, load.on) == ("PASS", True, False)


def test_a_driver_s_error_ends_the_unit_though_the_plan_catches_it(station, load):
    station.serve()
    swallow = "__import__('contextlib').suppress(Exception)"
    add_load(station, load, LOAD + "\n    def fail(self):\n        raise OSError('no port')\n")
    with (station.root / "testplans/tda9962/test_short.py").open("a", encoding="utf-8") as plan:
        plan.write(f"    with {swallow}:\n        bench.instrument('load').fail()\n")
    record = one_unit(station)
    assert (record.verdict, load.on) == ("ERROR", False)
    assert "load: its driver raised OSError: no port" in record.reason


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (' == "0"', "", "`is_off` gave '0'"),
        ('self.send("INP 0")', "__import__('time').sleep(20)", "still switching it off after 1 s"),
        ("class Load(Device):", "class Load(", "cannot be switched off.*SyntaxError"),
    ],
    ids=["text for an answer", "hangs", "file damaged since"],
)
def test_a_faulty_driver_is_not_safe_and_cannot_keep_the_rails_up(station, load, old, new, message):
    with powered("tda9962", folder=station.folder) as (_, _bench, served):
        served.write_config(station.root / "station.toml")
        add_load(station, load, LOAD.replace(old, new))
        station.replace("station.toml", "[instruments.load]", "[instruments.load]\ntimeout_s = 0.2")
        config = load_station_config(station.root / "station.toml")
        safety = make_safe(config, *station.folder.load_part("tda9962"))
        served.assert_unharmed_and_off()
    assert safety.state == "live"
    assert re.search(message, safety.problems[-1].message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def is_off", "def is_of", "give it is_off"),
        ("def switch_off", "def off", "give it switch_off"),
        ("(Device)", "", "subclass of ccd_instruments.Device"),
        ("def connect(self):", "def __init__(self):", "leave `__init__` out"),
    ],
)
def test_an_incomplete_driver_is_refused(station, load, old, new, message):
    config = add_load(station, load, LOAD.replace(old, new))
    with pytest.raises(RefusedError, match=message):
        Rack(config).connect("load")


def test_a_load_outlives_the_simulator_and_is_still_switched_off(station, load):
    station.serve()
    config, load.on = add_load(station, load), True
    marker = Marker(config, *station.folder.load_part("tda9962"), station.results, station.results)
    assert (make_marked_safe(marker, StationConfig()).state, load.on) == ("safe", False)


def test_two_benches_cannot_share_a_load(station, load):
    station.serve()
    config = add_load(station, load)
    other = replace(config, simulator=None, instruments={"it": config.instruments["load"]})
    with claim_bench(config), pytest.raises(RefusedError, match="in use"), claim_bench(other):
        pass


def test_sim_says_that_it_left_the_load_out_and_never_reaches_it(station, load):
    add_load(station, load)
    station.short_plan("def test_it(bench, check):\n    check('load_current', 0.01, 'A')\n", TABLE)
    load.on = True
    run = station.cli(*RUN, "--sim")
    assert "The simulator left load out" in run.output
    assert (run.status, load.on) == (0, True)


def test_a_name_may_begin_like_a_role_and_the_station_s_sources_are_not_lent(station, load):
    served = station.serve()
    config = add_load(station, load, name="switchbox")
    with closing(Site(config, *station.folder.load_part("tda9962"))) as site:
        site.open()
        site.forgive_refusals()
        assert Bench(site).instrument("switchbox").draw(0.5) == 0.5
        for name in ("smu", "supply_a", "switch", "generator"):
            with pytest.raises(PlanError, match="through the ratings gate"):
                Bench(site).instrument(name)
        assert (site.make_safe(), load.on) == ([], False)
    served.assert_unharmed_and_off()


def test_a_pymeasure_driver_works_inside_a_device(station):
    station.write("heater.py", TUTORIAL["drivers/heater.py"])
    with served_alone("supply", "E36312A") as served:
        address = served.config.instruments["supply"].address
        entry = InstrumentConfig(address=address, driver=f"{station.root / 'heater.py'}:Heater")
        config = StationConfig(instruments={"heater": entry})
        with closing(Rack(config)) as rack:
            assert "E36312A" in rack.connect("heater").identity
            rack.devices["heater"].warm(2.0)
            assert not rack.devices["heater"].is_off()
        with closing(Rack(config)) as fresh:
            fresh.switch_off("heater")
        served.assert_unharmed_and_off()


def test_safe_switches_a_load_off_even_if_it_cannot_tell_the_fixture(station, load):
    station.serve().control.call("straps", value=254)
    add_load(station, load)
    load.on = True
    assert (station.cli("safe").status, load.on) == (3, False)


def test_a_qcodes_driver_inside_serves_the_role_of_dmm(station):
    station.write(
        "meter.py",
        """
        from qcodes.instrument_drivers.Keysight import Keysight34461A

        from ccd_instruments.drivers.dmm import Dmm

        class Meter(Dmm):
            models, speaks_scpi = ("34461A",), False
            accuracy, resolution = {100.0: (45e-6, 6e-6)}, {10.0: 1e-6}

            def connect(self):
                self.inner = Keysight34461A("inner", self.address, visalib="@py", silent=True)

            def reset(self):
                self.inner.range(100)

            def read_volts(self, range_volts, line_cycles):
                return self.inner.volt()

            def close(self):
                self.inner.close()
        """,
    )
    config = bench_of()
    config.instruments["dmm"] = InstrumentConfig("34461A", driver=f"{station.root}/meter.py:Meter")
    with powered("tda9991hl", config=config) as (_, bench, served):
        assert bench.measure_volts("VDDD") == pytest.approx(3.3, abs=0.05)
        bench._site.rack.devices["dmm"].close()
        # As after a kill. The discharge is read on that meter.
        assert make_safe(served.config, bench._site.part, bench._site.fixture).state == "safe"
        bench._site.rack.connect("dmm")
