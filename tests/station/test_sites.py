"""Several sites, as a user sets them up and runs them."""

import json

import pytest
from msgspec.structs import replace

from ccd_reports.store import Store
from ccd_station.config.line import GoldenConfig
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Setup, Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.production.approvals import Approvals
from ccd_station.production.holds import Holds
from ccd_station.rack.abilities import Abilities
from support.attempts import attempt, reading, save
from support.sites import assert_every_site_unharmed_and_off, bench_of

TWO_SITES = """
[instruments.switch]
model = "34980A"
address = "TCPIP::127.0.0.1::1::SOCKET"
[sites.1]
adapter = "FT1"
slots = [1, 2]
instruments.supply_a = { model = "E36312A", address = "TCPIP::127.0.0.1::2::SOCKET" }
[sites.2]
adapter = "FT2"
slots = [3, 4]
instruments.supply_a = { model = "E36312A", address = "TCPIP::127.0.0.1::3::SOCKET" }
"""


def setup_of(station, **options):
    return Setup.resolve("tda9962", station=station.root, **options)


def test_serials_fill_the_sites_in_order_and_a_bad_chip_stays_in_its_own(station):
    station.short_plan()
    served = station.serve(config=bench_of(3))
    station.replace("station.toml", "[sites.2]\n", "[sites.2]\nenabled = false\n")
    third = served.server.benches[2]
    third._batch = type(third._batch)(faults=("latch_up",))
    run = station.cli("run", "--part=tda9962", "--json", *(f"--serial={s}" for s in "ABC"))
    found = sorted((line["serial"], line["site"], line["verdict"]) for line in run.lines)
    assert found == [("A", 1, "PASS"), ("B", 3, "FAIL"), ("C", 1, "PASS")], run.output
    assert sorted((r.serial, r.site, r.verdict) for r in run.records) == found
    assert (run.status, sorted(r.lot_position for r in run.records)) == (1, [1, 2, 3])
    assert_every_site_unharmed_and_off(served)


def test_piped_serials_go_round_the_sites_unless_a_label_names_one(station):
    station.short_plan()
    lines = "A\nSITE:1\nB\nLOT:L2\nC\nSITE:3\nD\n"
    run = station.cli("run", "--part=tda9962", "--sim", "--sites=2", "--json", stdin=lines)
    found = sorted((r.serial, r.site, r.lot) for r in run.records)
    assert found == [("A", 1, ""), ("B", 1, ""), ("C", 2, "L2")], run.output
    assert {"serial": "D", "verdict": "REFUSED", "site": 3}.items() <= next(
        line for line in run.lines if line["serial"] == "D"
    ).items()
    assert (run.status, "Site 3 is switched off." in run.stderr) == (2, True)


def test_one_serial_cannot_be_in_two_sockets_and_no_socket_is_guessed(station):
    setup = setup_of(station, sim=True, site_count=2)
    with pytest.raises(RefusedError, match="say which with --site"):
        Guard(setup)
    with Guard(replace(setup, site=1)) as first, Guard(replace(setup, site=2)) as second:
        start = first.prepare(Unit("SN1"))
        with pytest.raises(RefusedError, match="sn1 is being tested in site 1"):
            second.prepare(Unit("sn1"))
        start.staging.mkdir()
        assert second.prepare(Unit("SN2")).placement.lot_position == 2
        assert start.staging.is_dir()


def test_a_weld_in_one_site_refuses_the_others_even_after_a_restart(station):
    station.short_plan()
    second = station.serve(config=bench_of(2)).server.benches[1]
    second.op_stick_relay("dmm.HI:OFDOUT", "welded")
    run = station.cli("run", "--part=tda9962", "--site=2", "--serial=A")
    assert (run.record.verdict, "is welded" in run.record.reason) == ("ERROR", True)
    with Guard(setup_of(station, site=1)) as guard, pytest.raises(RefusedError, match="site 2"):
        guard.prepare(Unit("B"))
    assert station.cli("safe", "--forget").status == 0
    with Guard(setup_of(station, site=1)) as guard:
        assert guard.prepare(Unit("B")).unit.serial == "B"


def test_a_run_on_one_site_claims_the_whole_bench(station):
    station.serve(config=bench_of(2))
    with Guard(setup_of(station, site=1)):
        run = station.cli("safe")
    assert (run.status, "in use by process" in run.stderr) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("[3, 4]", "[2, 3]", "slot 2 is listed twice"),
        ("slots = [3, 4]", "", r"\[sites.2\]: give `slots`"),
        ('"FT2"', '"FT1"', "an FTDI adapter of its own"),
        ("::3::", "::2::", r"sites.2.instruments.supply_a\] has the same address as sites.1"),
        ("sites.2", "sites.5", "number the sites from 1 to 4"),
        ("instruments.switch", "instruments.supply_b", r"as \[sites.N.instruments.supply_b\]"),
        ("instruments.supply_a", "instruments.smu", "sites share the smu"),
        (
            "instruments.supply_a",
            "instruments.suply",
            r"sites.1.instruments.suply\]: an instrument's name",
        ),
        ("slots = [1", "slot = [1", "unknown key `slot`"),
        ("[instruments.switch]", "site = 2\n[instruments.switch]", "unknown key `site`"),
        ("[sites.1]", '[adapter]\nserial = "FT"\n[sites.1]', "each site has its own"),
    ],
)
def test_sites_that_could_not_be_kept_apart_are_refused(tmp_path, old, new, says):
    (file := tmp_path / "station.toml").write_text(TWO_SITES.replace(old, new), encoding="utf-8")
    with pytest.raises(RefusedError, match=says):
        Setup.resolve("tda9962", config=file).load_config()


def test_sites_are_added_only_to_a_simulated_bench_and_need_a_switched_fixture(station):
    station.write("station.toml", TWO_SITES)
    with pytest.raises(RefusedError, match=r"--sites 4: station\.toml describes 2"):
        setup_of(station, sim=True, site_count=4).load_config()
    with pytest.raises(RefusedError, match=r"has no \[sites.3\]"):
        setup_of(station, site=3).load_config()
    config = replace(setup_of(station, site=2).load_config(), fixture="minimal")
    misfits = Abilities(config, *station.folder.load_part("tda9962", config)).misfits()
    assert "cannot be one of several sites" in next(misfits)


def test_wiring_shows_a_site_s_own_cards(station):
    station.write("station.toml", TWO_SITES)
    text = station.cli("wiring", "tda9962", "--site=2").stdout
    assert "in slots 3 and 4" in text
    assert "slot 4, rows 1 to 4, column 5" in text
    assert "FT1" in text


def test_doctor_and_safe_take_every_site(station):
    served = station.serve(config=bench_of(2))
    second = served.server.benches[1]
    second.board.move_lid(closed=False)
    checks = json.loads(station.cli("doctor", "--part=tda9962", "--json").stdout)["checks"]
    assert [check["subject"] for check in checks if not check["ok"]] == ["site 2 fixture"]
    second.instruments["supply_b"].submit("OUTP ON,(@1)", lambda _: None)
    second.instruments["supply_b"].finish_work()
    assert second.instruments["supply_b"].live_outputs()
    run = station.cli("safe")
    assert (run.status, run.stdout.count("Powered down")) == (0, 2), run.output
    assert_every_site_unharmed_and_off(served)


def test_each_site_has_its_own_golden_check_and_calibration(station):
    station.short_plan()
    station.serve(config=bench_of(2, golden={"tda9962": GoldenConfig("GOLD")}))
    assert station.cli("golden", "--part=tda9962", "--learn", "--site=2").status == 0
    run = station.cli("run", "--part=tda9962", "--serial=A", "--serial=B", "--json")
    verdicts = {line["site"]: line["verdict"] for line in run.lines}
    assert verdicts == {1: "REFUSED", 2: "PASS"}, run.output
    run = station.cli("calibrate", "--part=tda9962", "--sim", "--site=2")
    assert run.status == 0, run.output
    assert [file.name for file in station.root.glob("calibration/*")] == [
        "TDA9962-B.site2.simulated.toml"
    ]


def test_a_site_is_held_by_its_own_run_of_failures_or_by_its_yield(station):
    def holds(lot, verdicts):
        """A chip in each of two sites for each letter, which is site 2's verdict."""
        for n, letter in enumerate(verdicts):
            for site, value in ((1, 1.0), (2, 9.0 if letter == "F" else 1.0)):
                header = {
                    "hours": n,
                    "site": site,
                    "lot": lot,
                    "part": "tda9962",
                    "run_type": "simulated",
                }
                save(station.results, attempt(f"{lot}{site}-{n}", reading(value=value), **header))
        Store(station.results).index.reconcile()
        found = []
        for site in (1, 2):
            setup = setup_of(station, sim=True, site_count=2, site=site)
            config = replace(setup.load_config(), name=lot, policy=Policy(hold_after_failures=3))
            blocks = Holds(setup, config, Approvals(Store(station.results))).standing(lot)
            found.append([block.message for block in blocks])
        return found

    assert holds("A", "PFPFFP") == [[], []]
    assert holds("B", "PFFF") == [
        [],
        ["3 chips in a row failed here in bin 4, so this site is on hold."],
    ]
    spared, (message,) = holds("C", "FFP" * 7)
    assert (spared, message[:26]) == ([], "14 of 21 chips failed here")
