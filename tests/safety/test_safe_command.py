"""`ccd-station safe`, on a bench that a dead run left powered."""

import json
from contextlib import closing

import msgspec
import pytest
from typer.testing import CliRunner

from ccd_instruments import InstrumentError
from ccd_reports import read_record
from ccd_station import Dut
from ccd_station.cli.app import build_app
from ccd_station.config.setup import Setup, Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.locks import state_folder
from ccd_station.site.site import Site
from support.mishaps import KILL, RUN, await_free_bench, plan_with, posix_only


def safe(station, *arguments):
    command = ["safe", "--station", str(station.root), *arguments]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False)


def guard_for(station, part="tda9962"):
    return Guard(Setup.resolve(part, station=station.root))


def leave_powered(station, served, part="tda9962", marked=True):
    if marked:
        with guard_for(station, part) as guard:
            guard.prepare(Unit("SN1"))
    with closing(Site(served.config, *station.folder.load_part(part))) as site:
        site.open()
        site.clear_checks(site.part.protective_checks)
        Dut(site).reset()
        site.rack.supply("supply_b").set_outputs([3], on=True)
    assert len(served.control.call("state")["live"]) > 3


def markers():
    return list(state_folder().glob("markers/*.marker"))


def move_supply(station, served):
    """Have the marker name an address at which another instrument now answers."""
    (file,) = markers()
    here, other = (served.config.instruments[name].address for name in ("supply_a", "dmm"))
    file.write_bytes(file.read_bytes().replace(here.encode(), other.encode()))


@posix_only
def test_it_powers_down_by_the_marker_and_seals_the_record(station):
    served = station.serve()
    stop_runner = "os.kill(os.getppid(), signal.SIGSTOP)"
    plan_with(station, f"{stop_runner}\nos.kill(os.getppid(), {KILL})\nos._exit(0)")
    station.cli(*RUN)
    await_free_bench(served)
    done = safe(station, "--part", "tda9991hl", "--json")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["bench_state"], markers()) == (0, "safe", [])
    assert [read_record(file).verdict for file in summary["records"]] == ["ABORTED"]
    served.assert_unharmed_and_off()


@pytest.mark.parametrize("part", ["tda9962", "tda9991hl"])
def test_without_a_marker_the_straps_name_the_part_and_spare_outputs_go_off(station, part):
    served = station.serve(part)
    leave_powered(station, served, part, marked=False)
    done = safe(station)
    assert f"order of the {part.upper()}" in done.stdout and "safe to remove" in done.stdout
    served.assert_unharmed_and_off()


def test_unknown_straps_need_the_part_to_be_named(station):
    served = station.serve()
    leave_powered(station, served, marked=False)
    served.control.call("straps", value=200)
    done = safe(station)
    assert (done.exit_code, "give --part" in done.stderr) == (3, True)
    assert safe(station, "--part", "TDA9962").exit_code == 0
    served.assert_unharmed_and_off()


def test_a_supply_that_stays_on_is_exit_3_and_keeps_the_marker(station):
    served = station.serve()
    leave_powered(station, served)
    served.control.call("inject", instrument="supply_a", kind="ignores_off")
    done = safe(station)
    assert (done.exit_code, len(markers())) == (3, 1)
    assert "MAY BE LIVE" in done.stderr and "safe to remove" not in done.output


@pytest.mark.parametrize("damage", [b"", b'{"config":', b"\xff\x00" * 99, b'{"config": 1}'])
def test_a_damaged_marker_stops_testing_until_the_bench_is_made_safe(station, damage):
    served = station.serve()
    leave_powered(station, served)
    markers()[0].write_bytes(damage)
    with pytest.raises(InstrumentError, match="is damaged; run `ccd-station safe`"):
        guard_for(station).__enter__()
    assert (safe(station).exit_code, markers()) == (0, [])
    served.assert_unharmed_and_off()


def test_forget_is_the_way_out_when_an_instrument_was_replaced(station):
    served = station.serve()
    leave_powered(station, served)
    move_supply(station, served)
    with pytest.raises(InstrumentError, match=r"MAY BE LIVE.*safe --forget"):
        guard_for(station).__enter__()
    done = safe(station)
    assert (done.exit_code, "--forget" in done.stderr) == (3, True)
    assert (safe(station, "--forget").exit_code, markers()) == (0, [])
    served.assert_unharmed_and_off()


def test_the_marker_of_a_simulator_that_has_gone_blocks_nothing(station):
    served = station.serve()
    with guard_for(station) as guard:
        guard.prepare(Unit("SN1"))
    (file,) = markers()
    marker = msgspec.json.decode(file.read_bytes())
    marker["config"]["simulator"]["address"] = "127.0.0.1:0"
    file.write_bytes(msgspec.json.encode(marker))
    traffic = []
    served.server.bench.faults.observer = traffic.append
    with guard_for(station):
        assert (markers(), traffic) == ([], [])


def test_it_leaves_a_bench_in_use_alone(station):
    station.serve()
    with guard_for(station), pytest.raises(RefusedError, match="in use by process"):
        safe(station)
