"""Recordings: played to today's drivers, and sent to the simulator."""

import errno
import json
import shutil
import zipfile

import pytest
from msgspec.structs import replace

from ccd_reports import ReportError, durable, read_record, traffic
from ccd_reports.store import Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.stages import Stage
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.engineering.replay.on_drivers import replay_on_drivers
from ccd_station.engineering.replay.on_simulator import replay_on_simulator
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.runner.in_process import run_guarded_unit

PLAN = """
def test_ofd(dut, bench, check):
    dut.program(ofd_code=255)
    check("ofd_full", bench.measure_volts("OFDOUT"), "V")


def test_clock(dut, bench, check, operator):
    began = bench.now()
    operator.confirm("Ready?")
    dut.drive(CLK=True)
    check("clock", float(bench.scope.capture({"CLK": (0, 3)}, 1e-6)["CLK"].volts.mean()), "V")
    check("took", bench.now() - began, "s")
"""
TABLE = "name,low,high,unit\nofd_full,0.9,1.1,V\nclock,2.5,3.5,V\ntook,0,9,s\n"
PLAN_FILE = "testplans/tda9962/test_short.py"
MODELS = {"dmm": "34461A", "supply_a": "E36312A", "switch": "34980A", "scope": "MSOX3034T"}
RIGOLS = {**MODELS, "dmm": "DMM6500", "supply_a": "DP832", "scope": "MSO5000"}


def setup_of(station):
    return Setup.resolve("tda9962", station=station.root, run_type="engineering")


def recorded(station, models=MODELS, settings=None, **fault):
    """The folder of one unit, whose bench has gone by the time that it is returned."""
    station.short_plan(PLAN, TABLE)
    slow = {name: 1.5 if name == fault.get("instrument") else 30 for name in models}
    entries = {name: InstrumentConfig(model, "", slow[name]) for name, model in models.items()}
    served = station.serve(config=StationConfig(instruments=entries, **settings or {}))
    if fault:
        served.control.call("inject", **fault)
    with Guard(setup_of(station)) as guard:
        folder = run_guarded_unit(guard, Unit("SN1")).folder
    station.close()
    return folder


def on_drivers(station, folder, recording=None):
    recording = recording or traffic.read_recording(folder)
    return replay_on_drivers(recording, setup_of(station), read_record(folder))


def reply_to(recording, command):
    """The place of the reply to the first message with this in it."""
    events = recording.events
    places = [n for n, e in enumerate(events) if isinstance(e, traffic.Sent) and command in e.text]
    sent = places[0]
    return next(n for n, e in enumerate(events) if n > sent and e.who == events[sent].who)


@pytest.mark.parametrize("models", [MODELS, RIGOLS], ids=["usual", "second sources"])
def test_a_run_comes_out_the_same_both_ways(station, models):
    folder = recorded(station, models)
    recording, sealed = traffic.read_recording(folder), read_record(folder)
    record, departure, differences = on_drivers(station, folder)
    assert (record.verdict, departure, differences) == ("PASS", "", [])
    assert [m.value for m in record.measurements] == [m.value for m in sealed.measurements]
    assert replay_on_simulator(recording, setup_of(station)) == []
    logged = [line for line in map(traffic.log_line, recording.events) if line]
    assert (folder / "trace.log").read_text(encoding="utf-8").splitlines() == logged
    assert recording.events[-1].at == pytest.approx(sealed.bench_s, abs=0.01)
    assert traffic.TRAFFIC_FILE in sealed.files


@pytest.mark.parametrize(
    ("instrument", "kind", "command"),
    [
        *(("dmm", kind, "READ?") for kind in ("missing", "garbled", "drop", "doubled", "lid")),
        ("scope", "cut_short", "WAV:DATA?"),
        ("supply_a", "restart", "OUTP"),
        ("adapter", "unplug", "WORD"),
    ],
)
def test_a_fault_of_the_bench_happens_again_without_it(station, instrument, kind, command):
    folder = recorded(station, instrument=instrument, kind=kind, command=command)
    record, departure, differences = on_drivers(station, folder)
    sealed = read_record(folder)
    assert (record.verdict, record.reason) == (sealed.verdict, sealed.reason)
    assert (departure, differences) == ("", [])
    assert (sealed.verdict == "PASS") == (kind == "doubled")


def test_a_stage_in_a_chamber_is_replayed_with_its_own_table(station):
    station.write("limits/chamber/tda9962.csv", TABLE.replace("0.9,1.1", "2,3"))
    stage = {"tables": ("chamber",), "stages": {"final": Stage(temperature_c=30.0, soak_s=1.0)}}
    folder = recorded(station, {**MODELS, "chamber": "THERMOSTREAM"}, stage)
    record, departure, differences = on_drivers(station, folder)
    assert (record.verdict, departure, differences) == ("FAIL", "", [])


def test_what_has_changed_since_is_listed(station):
    folder = recorded(station)
    station.replace(PLAN_FILE, '"OFDOUT"), "V"', '"OFDOUT", up_to=1) / 2, "V"')
    station.replace(PLAN_FILE, "def test_clock", "def _no_test")
    station.write("limits/tda9962.csv", "name,low,high,unit\nofd_full,0.9,1.1,V\n")
    _, departure, differences = on_drivers(station, folder)
    assert differences[0].startswith("ofd_full: was 0.9")
    assert any(line.startswith("dmm: new: VOLT:RANG 1") for line in differences), differences
    assert "where the recording goes on with" in departure


def test_a_real_bench_s_replies_are_taken_and_compared_with_the_simulator(station):
    folder = recorded(station)
    recording = traffic.read_recording(folder)
    events = [
        replace(e, text=e.text.replace("SIMULATED", "MY5700")) if isinstance(e, traffic.Line) else e
        for e in recording.events
    ]
    judged = f"{read_record(folder).measurements[0].value:+.8E};"
    reading = next(n for n, e in enumerate(events) if getattr(e, "text", "").startswith(judged))
    armed = reply_to(recording, "SING")
    events[reading] = replace(events[reading], text="1;" + events[reading].text.partition(";")[2])
    late = reply_to(recording, "WAV:PRE?")
    events[late:] = [replace(event, at=event.at + 0.25) for event in events[late:]]
    real = traffic.Recording(recording.conditions, events, recording.blocks)
    (changed,) = on_drivers(station, folder, real).differences
    assert changed.endswith("and is now 1 V (PASS).")
    events[armed] = replace(
        events[armed], text=events[armed].text.replace('+0,"No error"', '-221,"Conflict"')
    )
    error, shape, time = replay_on_simulator(real, setup_of(station))
    assert (error.instrument, error.bench) == ("scope", '-221,"Conflict"')
    assert shape[1:5] == ("dmm", "READ?", "a whole number", "a decimal number")
    assert time.command.endswith("WAV:PRE?")
    assert float(time.bench[:-3]) - float(time.simulator[:-3]) == pytest.approx(250, abs=1)


def test_the_command_replays_a_part_of_a_plan_and_an_unpacked_copy(station):
    station.short_plan(PLAN, TABLE)
    (folder,) = station.pytest("testplans/tda9962", "--sim", "-k", "ofd").folders
    run = station.cli("replay", folder)
    assert (run.status, run.folders) == (0, []), run.output
    assert "Replayed: INCOMPLETE." in run.stdout
    zipfile.ZipFile(folder / "traffic.zip").extractall(station.root / "copy")
    events = station.root / "copy/events.jsonl"
    lines = events.read_text(encoding="utf-8").splitlines()
    events.write_bytes("\r\n".join(lines[:-30]).encode("utf-8-sig"))
    run = station.cli("replay", events, "--json")
    said = json.loads(run.stdout)
    assert (run.status, said["verdict"], said["measurements"]) == (1, None, 1)
    assert "has nothing more" in said["reason"]


def test_a_recording_that_cannot_be_trusted_is_refused(station):
    folder = recorded(station)
    recording, copy = traffic.read_recording(folder), station.root / "copy"
    recording.conditions.config["instruments"]["dmm"]["driver"] = "os:system"
    with pytest.raises(RefusedError, match="names none for it"):
        on_drivers(station, folder, recording)
    zipfile.ZipFile(folder / "traffic.zip").extractall(copy)
    (copy / "blocks.bin").write_bytes(b"")
    shutil.copy(folder / "trace.log", station.root / "other.zip")
    for path, message in {
        copy: r"line \d+ cannot be read \(its block",
        station.root: "has no traffic.zip",
        station.root / "other.zip": "not a readable recording",
        station.root / "nothing": "does not exist",
    }.items():
        with pytest.raises(ReportError, match=message):
            traffic.read_recording(path)


def test_a_full_disk_gives_up_the_recording_for_the_record(station, monkeypatch):
    folder = recorded(station)
    record, staging = read_record(folder), station.root / "staging"
    zipfile.ZipFile(folder / "traffic.zip").extractall(staging)
    write = durable.write_synced

    def write_little(path, data):
        if path.name == "traffic.zip":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data)

    monkeypatch.setattr(durable, "write_synced", write_little)
    store = Store(station.root / "full")
    with pytest.raises(OSError, match="No space"):
        store.seal(staging, record)
    sealed = store.seal(staging, record).folder
    assert {f.name for f in sealed.iterdir()} == {"SN1.csv", "SN1.html", "record.json", "trace.log"}
