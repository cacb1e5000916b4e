"""Runs the station on a Windows Python under Wine: a unit and its reports, then the kill tests.

It needs Debian's wine, wine64 and binutils, and micromamba. The first run builds an environment
of about 2 GB, and every run installs the checkout into it afresh, from a wheel.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

from environment import ROOT

PYTHON_VERSION = "3.11"
# pip judges a requirement's platform by its own, so it would leave out the first two.
EXTRA_PACKAGES = ("colorama", "tzdata", "hypothesis", "psutil")
TESTS = ("tests/safety/test_interruptions.py", "tests/safety/test_console.py", "tests/windows")
_PROGRAMS = {
    "wine": "install Debian's wine and wine64",
    "ld": "install Debian's binutils",
    "micromamba": "install micromamba",
}
# Wine 8 lacks this library, from which extensions written in Rust take their random numbers.
_RANDOM_LIBRARY = "bcryptprimitives.dll"
_RANDOM_EXPORTS = "EXPORTS\nProcessPrng = advapi32.SystemFunction036\n"


def windows_path(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


class Wine:
    def __init__(self, home: Path) -> None:
        self.home, self._base, self._venv = home, home / "python", home / "venv"
        self.python = self._venv / "Scripts/python.exe"
        self.station = self._venv / "Scripts/ccd-station.exe"
        self._environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "CCD_", "PIP_"))},
            "WINEPREFIX": str(home / "prefix"),
            "WINEDEBUG": "-all",
            # NumPy needs Python's own C runtime. Nothing needs Mono or Gecko.
            "WINEDLLOVERRIDES": "mscoree=;mshtml=;ucrtbase=n,b",
            "WINEPATH": ";".join(map(windows_path, (self._base, self._base / "Library/bin"))),
        }

    def run(self, *command: str | Path, folder: Path = ROOT) -> int:
        """Through pipes, without which Wine gives Python no standard handles."""
        with subprocess.Popen(
            ["wine", *command],
            cwd=folder,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            assert process.stdin is not None and process.stdout is not None
            process.stdin.close()
            for line in process.stdout:
                print(line.decode(errors="replace").rstrip(), flush=True)
        return process.returncode

    def build(self) -> None:
        project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        packages, pins = [*project["dependencies"], *EXTRA_PACKAGES], ROOT / "constraints.txt"
        if not self.python.exists():
            self._build_python()
        wanted = hashlib.sha256(repr(packages).encode() + pins.read_bytes()).hexdigest()[:12]
        if not (stamp := self._venv / f"installed-{wanted}").exists():
            target = ("--target", self._venv / "Lib/site-packages", "--upgrade", "--no-compile")
            platform = ("--platform=win_amd64", f"--python-version={PYTHON_VERSION}")
            _pip("install", *target, *platform, "--only-binary=:all:", "-c", pins, *packages)
            stamp.touch()
        with tempfile.TemporaryDirectory() as wheels:
            _pip("wheel", "--no-deps", "--wheel-dir", wheels, ROOT)
            # Windows's own pip makes ccd-station.exe, the launcher that users start.
            pip = (self.python, "-m", "pip", "--isolated", "--quiet", "--disable-pip-version-check")
            options = ("--no-deps", "--no-index", "--force-reinstall", "--no-warn-script-location")
            wheel = windows_path(next(Path(wheels).iterdir()))
            _require(self.run(*pip, "install", *options, wheel), "Installing the wheel")

    def start(self) -> None:
        """Wine's own services would hold the pipes of whichever program started them."""
        self.home.joinpath("prefix").mkdir(parents=True, exist_ok=True)
        for command in (["wineserver", "--persistent"], ["wine", "wineboot"]):
            quiet = subprocess.DEVNULL
            subprocess.run(command, env=self._environment, stdout=quiet, stderr=quiet, check=False)

    def stop(self) -> None:
        """End the server of this prefix, and of no other."""
        subprocess.run(["wineserver", "--kill"], env=self._environment, check=False)

    def _build_python(self) -> None:
        print(f"Building a Windows Python in {self.home} ...", flush=True)
        conda = ("--yes", "--quiet", "--platform=win-64", "--channel=conda-forge")
        _call("micromamba", "create", *conda, "--prefix", self._base, f"python={PYTHON_VERSION}")
        exports = self.home / "random.def"
        exports.write_text(_RANDOM_EXPORTS, encoding="ascii")
        library = self.home / "prefix/drive_c/windows/system32" / _RANDOM_LIBRARY
        if not library.exists():
            _call("ld", "-m", "i386pep", "--shared", "--entry=0", "-o", library, exports)
        venv = ("-m", "venv", windows_path(self._venv))
        _require(self.run(self._base / "python.exe", *venv), "Making the virtual environment")


def _pip(*arguments: str | Path) -> None:
    _call(sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments)


def _call(*command: str | Path) -> None:
    _require(subprocess.run(command, check=False).returncode, Path(command[0]).name)


def _require(status: int, what: str) -> None:
    if status:
        sys.exit(f"{what} failed; see its message above.")


def main_job(wine: Wine, parts: Sequence[str]) -> bool:
    """What a user does on the first day, in a folder whose name has a space and an accent."""
    with tempfile.TemporaryDirectory(prefix="estación de prueba ") as name:
        folder = Path(name)
        commands = [
            ["init", "."],
            *(["run", "--sim", "--part", part, "--serial", "SN0001"] for part in parts),
            ["verify", "results"],
            ["yield", "results", "--run-type=simulated"],
            ["wiring", parts[0], "--format", "bom", "--out", "parts.csv"],
        ]
        for command in commands:
            print(f"> ccd-station {' '.join(command)}", flush=True)
            if wine.run(wine.station, *command, folder=folder):
                return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--home", type=Path, default=ROOT / ".wine", help="where the environment is kept")
    add("--part", action="append", help="test a unit of this part; may repeat (default: tda9962)")
    add("--kills", type=int, default=8, help="how many runs to kill at random moments")
    add("python", nargs="*", help="after --: give Windows's Python these arguments instead")
    options = parser.parse_args()
    for program, remedy in _PROGRAMS.items():
        if not shutil.which(program):
            sys.exit(f"{program} was not found; {remedy}.")
    wine, parts = Wine(options.home.resolve()), options.part or ["tda9962"]
    try:
        wine.start()
        wine.build()
        if options.python:
            return wine.run(wine.python, *options.python)
        kills = ("--part", parts[0], "--sample=0", f"--kills={options.kills}", "--jobs=1")
        passed = {
            "The main job": main_job(wine, parts),
            "The tests": not wine.run(wine.python, "-m", "pytest", "-v", "-rfEs", *TESTS),
            "The random kills": not wine.run(wine.python, "-m", "campaigns.faults", *kills),
        }
    finally:
        wine.stop()
    for name, good in passed.items():
        print(f"{name}: {'passed' if good else 'FAILED'}")
    return int(not all(passed.values()))


if __name__ == "__main__":
    sys.exit(main())
