"""Prints each figure beside its target, and exits 1 if any is missed."""

import importlib
import os
import platform
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from figure import Figure

HOME = Path(__file__).parent
# Each takes many minutes. The first three make and read 100,000 attempts, which takes gigabytes.
ONLY_BY_NAME = ("database", "loading_at_scale", "yield_page", "sites")


def describe(figure: Figure) -> str:
    bounds = (("≤", figure.at_most), ("≥", figure.at_least))
    target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    mark = "    " if not target else "ok  " if figure.met else "MISS"
    return f"{mark} {figure.value:9.3g} {figure.unit:4} {target:8} {figure.name}  [{figure.detail}]"


def figures_of(name: str) -> list[Figure]:
    sys.path += [str(HOME.parent / "scripts"), str(HOME.parent)]
    if sys.platform != "win32":
        os.sync()  # Or its syncs would pay for what the one before wrote.
    figures: list[Figure] = importlib.import_module(name).measure()
    return figures


def main(asked: list[str]) -> int:
    files = sorted(HOME.glob("*.py"))
    known = [file.stem for file in files if b"\ndef measure(" in file.read_bytes()]
    if unknown := set(asked) - set(known):
        sys.exit(f"There is no benchmark {unknown.pop()}; choose from {', '.join(known)}.")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = 0
    with tempfile.TemporaryDirectory() as state:
        os.environ["CCD_STATION_STATE"] = state
        for name in asked or [name for name in known if name not in ONLY_BY_NAME]:
            began = time.perf_counter()
            # A process each, so that none runs on another's heap.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                figures = process.submit(figures_of, name).result()
            print(f"\n{name} ({time.perf_counter() - began:.0f} s)")
            print("\n".join(map(describe, figures)), flush=True)
            missed += sum(not figure.met for figure in figures)
    print(f"\nTargets missed: {missed}")
    if not asked:
        print(f"Not run, as they are long: {', '.join(ONLY_BY_NAME)}. Name them to run them.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
