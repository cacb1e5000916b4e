"""A station folder to test in, and a simulated bench whose witness the test can see."""

import csv
import io
import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent

import msgspec
import tomli_w

from ccd_instruments.sim.client import SimulatorClient
from ccd_reports import read_record
from ccd_station import Bench, Dut
from ccd_station.cli.commands.init import init
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips
from ccd_station.config.station import StationConfig
from ccd_station.simulation.serve import serve
from ccd_station.site.site import Site


@dataclass
class Run:
    """A finished command, and the records that it added."""

    status: int
    stdout: str
    stderr: str
    folders: list[Path]

    @property
    def output(self):
        return self.stdout + self.stderr

    @property
    def records(self):
        return sorted(map(read_record, self.folders), key=lambda record: record.started)

    @property
    def record(self):
        assert len(self.folders) == 1, self.output
        return self.records[0]

    @property
    def failed(self):
        return [measurement.label for measurement in self.record.failures]

    @property
    def lines(self):
        return [json.loads(line) for line in self.stdout.splitlines()]


class Served:
    """A simulated bench, served from this process."""

    def __init__(self, folder, part, chips=None, config=None, realtime=False):
        self.server, self.config = serve(folder, part, config or StationConfig(), chips, realtime)
        self.control = SimulatorClient(self.config.simulator.address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.control.close()
        self.server.close()

    def write_config(self, path):
        path.write_text(tomli_w.dumps(msgspec.to_builtins(self.config)), encoding="utf-8")

    def assert_unharmed_and_off(self):
        state = self.control.call("state")
        assert (state["breaches"], state["live"]) == ([], []), state


@contextmanager
def powered(part, *, faults=(), settings=None, folder=None, config=None, trace=lambda *_: None):
    """`dut`, `bench` and the served bench, in this process: far quicker than a whole unit."""
    folder = folder or StationFolder.starter()
    with Served(folder, part, Chips(settings or {}, tuple(faults)), config) as served:
        site = Site(served.config, *folder.load_part(part, served.config), trace)
        try:
            site.open()
            site.clear_checks(site.part.protective_checks)
            dut = Dut(site)
            dut.reset()
            yield dut, Bench(site), served
        finally:
            site.make_safe()
            site.close()
        served.assert_unharmed_and_off()


class Station(ExitStack):
    def __init__(self, root):
        super().__init__()
        with redirect_stdout(io.StringIO()):
            init(root)
        self.root, self.folder, self.results = root, StationFolder(root), root / "results"

    def serve(self, part="tda9962", **options):
        """Start a bench that lasts for the test, and point station.toml at it."""
        served = self.enter_context(Served(self.folder, part, **options))
        served.write_config(self.root / "station.toml")
        return served

    def python(self, *arguments, stdin="", timeout=180):
        before = self._attempts()
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.root,
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            timeout=timeout,
        )
        return Run(done.returncode, done.stdout, done.stderr, sorted(self._attempts() - before))

    def cli(self, *arguments, **options):
        run = self.python("-m", "ccd_station", *arguments, **options)
        assert "Traceback" not in run.output, run.output
        return run

    def pytest(self, *arguments, **options):
        plugins = ("-p", "no:hypothesispytest", "-p", "no:cacheprovider")
        return self.python("-m", "pytest", *plugins, *arguments, **options)

    def run(self, *arguments, part="tda9962", serial="SN1", faults=(), settings=None, config=None):
        """Test one unit, and assert that the bench ends off with no rating breached."""
        with Served(self.folder, part, Chips(settings or {}, tuple(faults)), config) as served:
            served.write_config(self.root / "served.toml")
            run = self.cli(
                "run", "--part", part, "--serial", serial, "--config", "served.toml", *arguments
            )
            served.assert_unharmed_and_off()
        return run

    def write(self, name, text):
        (self.root / name).write_text(dedent(text), encoding="utf-8")

    def replace(self, name, old, new):
        text = (self.root / name).read_text(encoding="utf-8")
        assert old in text
        (self.root / name).write_text(text.replace(old, new), encoding="utf-8")

    def edit_limits(self, edit, part="tda9962"):
        """Call `edit` on each row of a table, as a dict to change in place."""
        path = self.root / "limits" / f"{part}.csv"
        rows = list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"))))
        for row in rows:
            edit(row)
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)

    def short_plan(self, source=None, table="name,low,high,unit\nofd_full,0.9,1.1,V\n"):
        """Replace the TDA9962's plan and table with small ones, for tests of the machinery."""
        for file in (self.root / "testplans/tda9962").glob("test_*.py"):
            file.unlink()
        (self.root / "testplans/tda9962/trace.toml").unlink(missing_ok=True)
        self.write("testplans/tda9962/test_short.py", source or SHORT_PLAN)
        self.write("limits/tda9962.csv", table)
        self.replace("testplans/tda9962/part.toml", "protective_checks", "# protective_checks")

    def _attempts(self):
        return {file.parent for file in self.results.glob("[!._]*/*/*/record.json")}


SHORT_PLAN = """
def test_ofd(dut, bench, check):
    dut.program(ofd_code=255)
    check("ofd_full", bench.measure_volts("OFDOUT"), "V")
"""
