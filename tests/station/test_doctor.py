import errno
import json

import pytest
from usb.core import USBError

from ccd_instruments.drivers.mpsse import find_adapter
from ccd_instruments.sim.scpi_syntax import ScpiError
from ccd_instruments.sim.usb_backend import VirtualUsb
from ccd_station.config.setup import Setup
from ccd_station.config.station import load_station_config
from ccd_station.engineering.doctor import Doctor
from ccd_station.engineering.usb_diagnosis import usb_obstacle
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import claim_bench
from ccd_station.site.site import Site


def findings(station, part="tda9962"):
    """The worst for each subject."""
    doctor = Doctor(Setup.resolve(part, station=station.root), part_is_named=True)
    return {found.subject: found for found in sorted(doctor.examine(), key=lambda f: not f.ok)}


def faults(station):
    return {subject: found.text for subject, found in findings(station).items() if not found.ok}


def test_a_sound_bench_has_no_fault_and_is_never_powered(station):
    served = station.serve()
    run = station.cli("doctor", "--json")
    report = json.loads(run.stdout)
    said = {check["subject"]: check["text"] for check in report["checks"]}
    assert (run.status, report["ok"]) == (0, True), run.output
    assert {*served.config.instruments, *station.folder.parts, "results", "adapter"} < said.keys()
    assert said["fixture"] == "the fixture of tda9962 is fitted, and its lid is closed"
    assert not served.server.bench.board.chip.powered
    served.assert_unharmed_and_off()


def test_every_fault_is_told_at_once_with_its_remedy(station):
    served = station.serve()
    ports = served.server.ports
    served.control.call("lid", closed=False)
    station.replace("station.toml", f"TCPIP::127.0.0.1::{ports['smu']}::SOCKET", "")
    station.replace("station.toml", '"34461A"', '"DMM6500"')
    station.replace("limits/tda9962.csv", ",0.9,1.0,1.1,V", ",1.9,1.0,1.1,V")
    station.write("results", "a file in the way")
    run = station.cli("doctor", "--part", "tda9962")
    told = {line.split()[1]: line for line in run.stdout.splitlines() if line.startswith("FAULT")}
    assert (run.status, set(told)) == (3, {"results", "tda9962", "dmm", "smu", "fixture"})
    assert "correct its model or address" in told["dmm"]
    assert "has no address" in told["smu"]
    assert "close it" in told["fixture"]


def test_what_would_stop_a_line_is_found_before_the_first_unit(station, url):
    station.serve()
    config = (station.root / "station.toml").read_text(encoding="utf-8")
    line = "[database]\nurl = '{}'\n[calibration.due]\nSIMULATED-SUPPLY_A = {}-01-01\n"
    station.write("station.toml", config + line.format(url, 2999))
    station.write("hooks.py", "def ccd_before_unit(unit): raise SystemExit")
    assert {"database", "hooks", "due date"} < findings(station).keys()
    assert faults(station) == {}
    golden = "[golden.tda9962]\nserial = 'G'\n"
    station.write("station.toml", config + line.format(f"{url}x", 2001) + golden)
    station.write("hooks.py", "def ccd_before_unit(chip): pass")
    found = faults(station)
    assert found.keys() == {"database", "hooks", "due date", "golden"}
    assert "ran out on 2001-01-01" in found["due date"] and "--learn" in found["golden"]
    assert "{'chip'}" in found["hooks"]


def test_the_wrong_fixture_and_an_unplugged_adapter_are_named(station):
    served = station.serve()
    served.control.call("straps", value=255)
    assert "straps read 255, not 33 for tda9962" in faults(station)["fixture"]
    served.control.call("usb_plug", plugged_in=False)
    assert "check its USB cable" in faults(station)["adapter"]


def test_an_old_error_is_shown_and_is_no_fault(station):
    station.serve().server.bench.instruments["dmm"].queue_error(ScpiError(-113))
    found = findings(station)["dmm"]
    assert found.ok
    assert '-113,"Undefined header"' in found.text


def test_a_live_bench_is_left_as_it_is(station):
    served = station.serve()
    site = Site(served.config, *station.folder.load_part("tda9962"))
    site.open()
    site.clear_checks(site.part.protective_checks)
    site.power_to(site.part.nominal)
    found = faults(station)
    assert "output 1 is on; run `ccd-station safe`" in found["supply_a"]
    assert "not opened" in found["adapter"]
    site.confirm_sound()
    site.power_down()
    site.close()
    served.assert_unharmed_and_off()


def test_a_bench_in_use_is_not_touched(station):
    with claim_bench(station.serve().config), pytest.raises(RefusedError, match="in use"):
        findings(station)


def test_the_minimal_bench_has_nothing_to_read_on_its_fixture(station):
    station.serve(config=load_station_config(station.root / "station.minimal.toml"))
    found = findings(station)
    assert all(finding.ok for finding in found.values())
    assert "no straps or lid" in found["fixture"].text


@pytest.mark.parametrize(
    ("error", "platform", "remedy"),
    [
        (USBError("Access denied", errno=errno.EACCES), "linux", "/etc/udev/rules.d"),
        (USBError("Resource busy", errno=errno.EBUSY), "linux", "close the program"),
        (NotImplementedError("Operation not supported"), "win32", "Zadig"),
    ],
)
def test_a_closed_adapter_gets_its_systems_remedy(station, error, platform, remedy):
    class Closed(VirtualUsb):
        def open_device(self, device):
            raise error

    assert remedy in usb_obstacle(Closed(station.serve().control), platform)


def test_missing_libusb_is_named(monkeypatch):
    for library in ("libusb1", "libusb0", "openusb"):
        monkeypatch.setattr(f"usb.backend.{library}.get_backend", lambda: None)
    assert usb_obstacle(None, "darwin") == "libusb is missing; run `brew install libusb`"


def test_an_adapter_that_windows_lists_again_for_each_port_counts_once(station):
    class Repeating(VirtualUsb):
        def enumerate_devices(self):
            (whole,) = super().enumerate_devices()
            return [(*whole[:2], 1), whole, (*whole[:2], 1)]

    assert find_adapter("", Repeating(station.serve().control))[0].bNumInterfaces == 2
