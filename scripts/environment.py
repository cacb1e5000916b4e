"""Makes the project's virtual environment. Needs nothing but Python."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_HOME = ROOT / ".venv"
PYTHON = _HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra: str = "") -> None:
    """Install the checkout and an extra into .venv, unless they are there as now required."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("ccd-station needs Python 3.11 or later.")
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = f"installed-{hashlib.sha256(inputs + bytes(ROOT)).hexdigest()[:12]}-{extra}"
    if not any(_HOME.glob(f"{stamp}*")):
        _install(f".[{extra}]" if extra else ".")
        (_HOME / stamp).touch()
    # Where PYTHONDONTWRITEBYTECODE is set, each of the many processes would compile it all again.
    run("-m", "compileall", "-qq", "station", "instruments", "reports", "campaigns")


def _install(requirement: str) -> None:
    print(f"Installing into {_HOME} ...", flush=True)
    venv.create(_HOME, with_pip=True)
    pip = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    # The pins are those tested on Python 3.11; a later Python may need later releases.
    pins = ["--constraint", "constraints.txt"] if sys.version_info[:2] == (3, 11) else []
    if run(*pip, *pins, "--editable", requirement):
        sys.exit("The installation failed; see pip's message above.")


def run(*arguments: str) -> int:
    """Run the environment's Python in the checkout, and return its exit status."""
    return subprocess.run([str(PYTHON), *arguments], cwd=ROOT, check=False).returncode
