"""Worn relays, leads and meters give ERROR: never a PASS, a FAIL or an overstressed chip."""

from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace

import pytest
from campaigns.faults.workshop import Workshop

from ccd_station import Bench
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips, Unit
from ccd_station.config.station import InstrumentConfig, load_station_config
from ccd_station.limits.reader import read_table
from ccd_station.runner.in_process import run_guarded_unit
from ccd_station.site.errors import WearError
from ccd_station.site.site import Site
from support.stations import Served, powered

WEAK_D3 = "high_ohms.D3=900"


@contextmanager
def checking(part, **pin_of_check):
    """A workshop whose plan is these checks, each on one pin."""
    folder = StationFolder.starter()
    table = read_table(folder.limits / f"{part}.csv", folder.load_part(part)[0].pins)
    with Workshop(folder.root, part) as shop:
        shop.shorten([replace(table.by_name[n][0], pins=(p,)) for n, p in pin_of_check.items()])
        yield shop
        assert (shop.take_breaches(), shop.live_outputs()) == ([], [])


@contextmanager
def after(shop, instrument, command, operation, arguments):
    """Wear something out just after the powered chip's first such command."""
    seen = []

    def observe(heard):
        if len(seen) == 1:
            seen.append(shop.bench.control(operation, arguments))
        elif not seen and heard[::2] == (instrument, "on") and command in heard.commands:
            seen.append(heard)

    with shop.observed(observe):
        yield
    assert len(seen) == 2


def assert_blames_bench(record, *words):
    assert (record.verdict, record.failures) == ("ERROR", []), record.reason
    assert all(word in record.reason for word in words), record.reason


@contextmanager
def unpowered(part, *faults, folder=None, config=None):
    folder = folder or StationFolder.starter()
    with Served(folder, part, Chips(faults=faults), config) as served:
        with closing(Site(served.config, *folder.load_part(part, served.config))) as site:
            site.open()
            yield site, served
            site.make_safe()
        served.assert_unharmed_and_off()


def test_a_weak_output_does_not_pass_once_the_smus_lead_is_off():
    with checking("tda9962", voh_drop="D3") as shop:
        assert shop.test(WEAK_D3).record.verdict == "FAIL"
        for command in ("SOUR:VOLT", "READ?"):  # Before its current flows, and while it does.
            with after(shop, "smu", command, "pull_lead", {"terminal": "smu.HI"}):
                assert_blames_bench(shop.test(WEAK_D3).record, "smu", "no current", "D3")
            shop.control.call("mend")


def test_a_weak_output_does_not_pass_with_the_dmms_relay_open():
    with checking("tda9962", voh_drop="D3") as shop:
        shop.control.call("stick_relay", relay="dmm.HI:D3", state="open")
        for starts_lot in (True, False):
            record = shop.test(WEAK_D3, starts_lot).record
            assert_blames_bench(record, "(DMM HI to D3) does not close")
            assert bool(record.measurements) != starts_lot


def test_a_welded_relay_is_found_before_a_good_chip_gets_power():
    with checking("upd16520", function="TO1") as shop:
        shop.control.call("stick_relay", relay="dmm.HI:TO4", state="welded")
        _, record, traffic = shop.rehearse()
        assert_blames_bench(record, "(DMM HI to TO4) is welded")
        assert {heard.power for heard in traffic} == {"off"}


@pytest.mark.parametrize(
    ("operation", "arguments", "cause"),
    [
        ("freeze", {"instrument": "dmm"}, "frozen"),
        ("pull_lead", {"terminal": "dmm.LO"}, "check its leads"),
        ("stick_relay", {"relay": "smu.HI:D3", "state": "open"}, "that pin's relays"),
    ],
)
def test_a_good_chip_is_not_failed_for_what_wears_out_midway(operation, arguments, cause):
    plan = checking("tda9962", ofd_full="", voh_drop="D3")
    with plan as shop, after(shop, "dmm", "READ?", operation, arguments):
        assert_blames_bench(shop.test().record, cause)


@pytest.mark.parametrize(
    ("operation", "arguments", "is_blamed"),
    [
        ("freeze", {"instrument": "dmm"}, True),
        ("stick_relay", {"relay": "dmm.{ground_lead}:GND", "state": "open"}, True),
        # The other lead then takes over.
        ("stick_relay", {"relay": "dmm.{pin_lead}:OFDOUT", "state": "open"}, False),
    ],
)
def test_wear_spoils_no_staircase_though_the_leads_stay_put(operation, arguments, is_blamed):
    with powered("tda9962") as (dut, bench, served):
        site, switch = bench._site, served.server.bench.instruments["switch"]

        def read(code):
            dut.program(ofd_code=code)
            return bench.measure_volts("OFDOUT", up_to=1.0, resolve=2e-3), switch.commanded

        true = {code: read(code)[0] for code in (108, 107, 106)}
        (routes,) = set([read(code)[1] for code in range(100, 106)][3:])
        is_forward = switch.channel_of("dmm.LO", site.router.column_of["GND"] - 1) in routes
        pin_lead, ground_lead = ("HI", "LO") if is_forward else ("LO", "HI")
        wear = {
            k: v.format(pin_lead=pin_lead, ground_lead=ground_lead) for k, v in arguments.items()
        }
        served.control.call(operation, **wear)
        with pytest.raises(WearError) if is_blamed else nullcontext():
            found = {code: read(code)[0] for code in sorted(true)}
            bench.power_off()
            site.prove_again(failed=False)
            assert all(abs(found[code] - true[code]) < true[code].uncertainty for code in true)


def test_the_smu_is_doubted_for_as_long_as_it_repeats_itself():
    with unpowered("tda9962") as (site, served):
        bench, doubted = Bench(site), []
        for operation, arguments in [("mend", {}), ("freeze", {"instrument": "smu"})] * 2:
            served.control.call(operation, **arguments)
            bench.force_amps("D0", -1e-4, limit_volts=2.0)
            doubted.append(site.proofs.are_owed_after_unit)
        assert doubted == [False, True] * 2
        with pytest.raises(WearError, match="frozen"):
            site.proofs.after_unit(failed=False)


def test_routes_are_proved_for_a_new_lot_and_after_an_error():
    with checking("tda9962", contact="D3") as shop:

        def verdict(lot):
            return run_guarded_unit(shop.guard, Unit("A", lot=lot)).record.verdict

        assert verdict("L1") == "PASS"
        # The contact test does not use this relay, so only a proof of the routes finds it.
        shop.control.call("stick_relay", relay="dmm.LO:D3", state="open")
        assert [verdict(lot) for lot in ("L1", "L2", "L2")] == ["PASS", "ERROR", "ERROR"]


def test_an_open_relay_is_told_from_an_open_pin():
    with checking("tda9962", contact="D3") as shop:
        assert shop.test("open:D3").record.verdict == "FAIL"
        shop.control.call("stick_relay", relay="matrix:D3", state="open")
        assert_blames_bench(shop.test().record, "matrix:D3 does not close")


@pytest.mark.parametrize(
    ("part", "check", "pin", "defect"),
    [
        ("tda9962", "rail_shorts", "VCCA", "short:VCCA"),
        ("tda9962", "shorts", "D0", "bridge:D0:D3"),
        ("upd16520", "shorts", "TO1", "short:TO1"),
    ],
)
def test_a_shorted_chip_fails_through_every_proof(part, check, pin, defect):
    with checking(part, **{check: pin}) as shop:
        record = shop.test(defect, starts_lot=True).record
        assert (record.verdict, record.failures[0].pin) == ("FAIL", pin), record.reason


def test_the_proofs_stay_within_what_an_unpowered_chip_may_take():
    with unpowered("upd16520") as (site, served):
        smu, allowed, seen = served.server.bench.instruments["smu"], site.part.unpowered, set()
        configure = site.rack.devices["smu"].configure

        def noting(source, level, limit, *others, **named):
            seen.add((abs(level), limit) if source == "VOLT" else (limit, abs(level)))
            configure(source, level, limit, *others, **named)

        site.rack.devices["smu"].configure = noting
        site.proofs.ask_for_routes(site.part.pins)
        site.proofs.before_first_use()
        assert tuple(map(max, zip(*seen, strict=True))) == (allowed.most_volts, allowed.most_amps)
        assert not smu.live_outputs()


@pytest.mark.parametrize(
    ("operation", "arguments", "cause"),
    [
        ("stick_relay", {"relay": "probe:load.TO4", "state": "welded"}, "probe:load.TO4 is welded"),
        ("stick_relay", {"relay": "probe:TO1", "state": "open"}, "probe:TO1 does not close"),
        ("swap_leads", {"first": "scope.2", "second": "scope.3"}, "channel 2 reads"),
        ("freeze", {"instrument": "smu"}, "may be frozen"),
        ("swap_leads", {"first": "dmm.HI", "second": "dmm.LO"}, "swapped"),
    ],
)
def test_a_lots_first_proof_names_the_fault(operation, arguments, cause):
    with unpowered("upd16520") as (site, served):
        served.control.call(operation, **arguments)
        site.proofs.ask_for_routes(["TO1"])
        with pytest.raises(WearError, match=cause):
            site.proofs.before_first_use()


def test_a_supplys_lead_that_comes_off_under_power_is_found_before_power_down():
    with powered("upd16520") as (_, bench, served):
        served.control.call("pull_lead", terminal="VDD2b.supply")
        bench.wait(0.05)
        with pytest.raises(WearError, match="supply_b: VDD2b reads"):
            bench.power_off()


def test_a_reading_that_mirrors_the_last_costs_no_second_one():
    reads = []
    with powered("tda9962", trace=lambda *line: reads.append(line)) as (_, bench, _):
        bench.measure_volts("VCCA")
        reads.clear()
        assert bench.measure_volts("VCCO") == pytest.approx(2.5, abs=0.02)
        assert sum(line[:2] == ("dmm", ">") for line in reads) == 1


def test_the_first_dmm_checks_a_second_one(station):
    with (station.root / "testplans/tda9962/fixture.toml").open("a", encoding="utf-8") as file:
        file.write('\n[meters]\ndmm_b = ["OFDOUT", "GND"]\n')
    config = load_station_config(station.root / "station.toml")
    config.instruments["dmm_b"] = InstrumentConfig("34461A")
    with powered("tda9962", folder=station.folder, config=config) as (dut, bench, served):
        dut.program(ofd_code=255)
        assert bench.measure_volts("OFDOUT") == pytest.approx(1.0, abs=0.1)
        served.control.call("freeze", instrument="dmm_b")
        dut.program(ofd_code=128)
        with pytest.raises(WearError, match="dmm_b: reads"):
            bench.measure_volts("OFDOUT")


def test_a_held_pin_that_is_not_at_its_voltage_gives_no_readings():
    with powered("tda9962") as (dut, bench, _):
        with bench.hold("STDBY", 0.7, limit_amps=1e-4) as drawn:
            assert abs(drawn) < 1e-6
            assert bench.measure_volts("STDBY") == pytest.approx(0.7, abs=0.01)
        dut.program(ofd_code=255)
        with bench.hold("OFDOUT", 0.0, limit_amps=1e-5) as drawn:
            assert (drawn, bench.measure_volts("VCCA")) == (-float("inf"), float("inf"))
        assert bench.measure_volts("VCCA") == pytest.approx(3.0, abs=0.02)


def test_a_power_down_inside_a_load_leaves_the_smu_off():
    with powered("tda9962") as (_, bench, served):
        with bench.load("OFDOUT", 1e-5, toward_volts=0.5):
            bench.power_off()
        served.assert_unharmed_and_off()
