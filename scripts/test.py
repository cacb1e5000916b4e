"""Makes the environment and runs the tests. Arguments go to pytest."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import environment
import postgres


def missing_packages() -> list[str]:
    """The Debian packages of the programs that some tests need, where these are absent."""
    found = {
        "chromium": any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))),
        # The panel must fit its screen in Chinese too.
        "fonts-wqy-microhei": Path("/usr/share/fonts/truetype/wqy").is_dir(),
        "ngspice": shutil.which("ngspice"),
        "postgresql": postgres.programs(),
        "sigrok-cli": shutil.which("sigrok-cli"),
    }
    return [package for package, present in found.items() if not present]


def install_programs() -> None:
    is_root = sys.platform != "win32" and os.geteuid() == 0
    if (missing := missing_packages()) and is_root and shutil.which("apt-get"):
        print(f"Installing {', '.join(missing)} ...", flush=True)
        quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        for command in (["update"], ["install", "--yes", "--no-install-recommends", *missing]):
            subprocess.run(["apt-get", "-qq", *command], env=quiet, check=False)
    for package in missing_packages():
        print(f"{package} is not installed, so what needs it is not tested.", flush=True)


if __name__ == "__main__":
    environment.prepare("dev")
    install_programs()
    # The simulator's matrices are too small to gain from threads, which would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    workers = ["--numprocesses", str(min(os.cpu_count() or 1, 8)), "--dist", "worksteal"]
    sys.exit(environment.run("-m", "pytest", "-rfEs", *workers, *sys.argv[1:]))
