"""ngspice, as a check of the simulator and the methods that we did not write."""

import math
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from ccd_instruments.sim import GND, Branch, Capacitor


def node(name):
    """A node's name in a deck."""
    return "0" if name == GND else re.sub(r"\W", "_", name).lower()


def deck_of(elements):
    """The lines of a deck for the simulator's elements."""
    return "\n".join(_line(number, element) for number, element in enumerate(elements))


def solve(deck):
    """Run a deck that holds one analysis, and return each vector by name, such as "v(out)"."""
    if shutil.which("ngspice") is None:
        pytest.skip("ngspice is not installed")
    with tempfile.TemporaryDirectory() as folder:
        source, raw = Path(folder, "deck.cir"), Path(folder, "result.raw")
        source.write_text(f"* deck\n{deck}\n.end\n", encoding="ascii")
        command = ["ngspice", "--batch", "--no-spiceinit", "--rawfile", raw, source]
        run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert run.returncode == 0 and raw.exists(), run.stdout + run.stderr
        header, _, values = raw.read_bytes().partition(b"Binary:\n")
    names = re.findall(r"^\t\d+\t(\S+)", header.decode("ascii"), re.MULTILINE)
    kind = np.complex128 if b"Flags: complex" in header else np.float64
    return dict(zip(names, np.frombuffer(values, kind).reshape(-1, len(names)).T, strict=True))


def _line(number, element):
    ends = f"{node(element.a)} {node(element.b)}"
    match element:
        case Capacitor(farads=farads):
            return f"C{number} {ends} {farads!r}"
        case Branch(ohms=ohms, henries=henries) if henries:
            a, b = ends.split()
            return f"R{number} {a} l{number} {ohms!r}\nL{number} l{number} {b} {henries!r}"
        case Branch(ohms=ohms, volts=0, least=least, most=math.inf) if least == -math.inf:
            return f"R{number} {ends} {ohms!r}"
        case Branch(ohms=ohms, volts=volts, least=least, most=most):
            free = f"(v({node(element.a)},{node(element.b)})-({volts!r}))/{ohms!r}"
            return f"B{number} {ends} I=min(max({free},{max(least, -1e6)!r}),{min(most, 1e6)!r})"
    raise TypeError(element)
