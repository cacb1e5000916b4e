"""The HTTP API, as a chip handler uses it, against the real server and simulator."""

import json
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.panels import GATED_PLAN, TABLE, Panel, eventually, set_policy

TOKEN = "a-token-for-this-test"


@pytest.fixture
def bench(station):
    station.short_plan(GATED_PLAN, TABLE)
    served = station.serve()
    yield served
    served.assert_unharmed_and_off()


def test_a_handler_starts_one_unit_however_often_it_asks_and_follows_the_events(station, bench):
    panel = Panel(station, "--part", "TDA9962")
    panel.gate.touch()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{panel.url}api/events"
    ) as stream:
        with ThreadPoolExecutor(6) as pool:
            replies = list(pool.map(lambda _: panel.post("/api/start", serial="SN1"), range(6)))
        assert sorted(code for code, _ in replies) == [202, *[409] * 5]
        assert (202, {"run": 1, "serial": "SN1"}) in replies
        assert panel.post("/api/setup", lot="L2")[0] == 409
        panel.gate.unlink()
        events = (json.loads(line[5:]) for line in stream if line.startswith(b"data:"))
        done = next(event for event in events if event["result"])
    assert (done["state"], done["run"], done["result"]["verdict"]) == ("done", 1, "PASS")
    assert Path(done["result"]["html"]).is_file() and done["counts"]["passed"] == 1
    assert panel.post("/api/start", serial="SN2", after=0)[0] == 409
    assert len(panel.records) == 1

    code, refusal = panel.post("/api/start", serial="../x")
    assert code == 422 and "does not fit the pattern" in refusal["error"]
    assert panel.status["result"]["verdict"] == "REFUSED"
    bodies = (b"[", b'{"serial": 7}', b'{"seriel": "A"}', b"\xff", b"x" * 20_000)
    assert [panel.request("POST", "/api/start", b)[0] for b in bodies] == [400] * 4 + [413]


def test_other_sites_are_kept_out(station):
    panel = Panel(station, "--sim")
    own = f"127.0.0.1:{panel.port}"
    for headers in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": f"other.example:{panel.port}", "Origin": f"http://other.example:{panel.port}"},
        {"Host": "127.0.0.1.other.example"},
    ):
        assert panel.request("POST", "/api/start", '{"serial": "A"}', headers)[0] == 403, headers
    assert panel.request("GET", "/api/status", headers={"Host": "other.example"})[0] == 403
    assert panel.request("GET", "/api/start?serial=A")[0] == 405
    assert panel.request("POST", "/api/stop", headers={"Origin": f"http://{own}"})[0] == 200
    assert "frame-ancestors 'none'" in panel.request("GET", "/")[2]["Content-Security-Policy"]
    assert panel.request("GET", "/page/report?serial=A&attempt=../../station.toml")[0] == 404
    assert panel.status["run"] == 0
    taken = station.cli("panel", "--sim", "--port", panel.port)
    assert taken.status == 2 and "choose another --port" in taken.stderr


def test_a_token_guards_every_route_and_any_other_address_needs_one(station):
    # Refused before anything listens.
    open_to_all = station.cli("panel", "--sim", "--host", "0.0.0.0")
    assert open_to_all.status == 2 and "CCD_STATION_TOKEN" in open_to_all.stderr
    panel = Panel(station, "--sim", environment={"CCD_STATION_TOKEN": TOKEN})
    for path in ("/", "/api/status", "/api/events", "/page/find", "/?token=wrong"):
        assert panel.request("GET", path)[0] == 401
    cookie = panel.request("GET", f"/?token={TOKEN}")[2]["Set-Cookie"].partition(";")[0]
    for proof in ({"Cookie": cookie}, {"Authorization": f"Bearer {TOKEN}"}):
        assert panel.request("POST", "/api/stop", headers=proof)[0] == 200
        foreign = {**proof, "Origin": "http://other.example"}
        assert panel.request("POST", "/api/stop", headers=foreign)[0] == 403


@pytest.mark.skipif(sys.platform == "win32", reason="terminate() kills outright on Windows")
def test_ending_the_panel_powers_down_and_a_restart_keeps_the_lot(station, bench):
    set_policy(station, "number_units = true")
    panel = Panel(station, "--part", "tda9962")
    assert panel.post("/api/setup", lot="L1", operator="op7", language="es")[0] == 200
    assert panel.test()["serial"] == "station-L1-00001"
    panel.gate.touch()
    panel.post("/api/start")
    panel.wait_in_step()
    panel.end()
    assert [(r.verdict, r.bench_state) for r in panel.records][1] == ("ABORTED", "safe")
    bench.assert_unharmed_and_off()

    panel.gate.unlink()
    panel = Panel(station)
    status = panel.wait("ready")
    kept = [status[key] for key in ("part", "lot", "operator", "result")]
    assert kept == ["tda9962", "L1", "op7", None]
    assert (status["counts"]["passed"], status["counts"]["errors"]) == (1, 1)
    assert "Iniciar" in panel.request("GET", "/")[1]
    assert panel.test()["serial"] == "station-L1-00003"
    assert panel.post("/api/end-lot")[1]["trays"] == {"1": 2}


def test_a_table_edited_mid_lot_waits_for_a_reason(station, bench):
    panel = Panel(station, "--part", "tda9962", "--lot", "L1")
    panel.test("SN1")
    station.replace("limits/tda9962.csv", "0.9,1.1,V,4,A", "0.9,oops,V,4,B")
    code, refusal = panel.post("/api/start", serial="SN2")
    assert code == 422 and "tda9962.csv" in refusal["error"]
    station.replace("limits/tda9962.csv", "oops", "0.95")
    assert panel.post("/api/start", serial="SN2")[0] == 423
    assert [block["kind"] for block in panel.status["needs_approval"]] == ["revision"]
    assert panel.post("/api/approve", reason="")[0] == 422
    assert panel.post("/api/approve", reason="change order 12")[0] == 200
    assert panel.wait("done")["result"]["verdict"] == "FAIL"
    assert any(e.message.endswith("change order 12") for e in panel.records[1].events)


def test_a_lost_adapter_is_a_notice_until_it_is_back(station, bench):
    panel = Panel(station, "--part", "tda9962")
    panel.wait("ready")
    bench.control.call("usb_plug", plugged_in=False)
    assert "button is out of use" in eventually(lambda: panel.status["notices"])[0]
    bench.control.call("usb_plug", plugged_in=True)
    eventually(lambda: not panel.status["notices"])


def test_a_smaller_bench_offers_only_its_own_parts_and_those_it_cannot_read(station):
    station.write("testplans/tda9965/part.toml", "broken")
    panel = Panel(station, "--sim", "--config", "station.minimal.toml")
    page = panel.request("GET", "/")[1]
    assert [part for part in station.folder.parts if part in page] == ["tda9962", "tda9965"]
