"""From the Start button to the first sign of life, through the real server and simulator."""

import http.client
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from figure import Figure

UNITS = 7
# An operator's time to change chips, in which the next session loads.
CHANGE_OVER_S = 3.0


def measure() -> list[Figure]:
    command = ("-m", "ccd_station", "panel", "--sim", "--part", "tda9962", "--port", "0")
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [sys.executable, *command], cwd=folder, stdout=subprocess.PIPE, encoding="utf-8"
        ) as panel,
    ):
        try:
            assert panel.stdout is not None
            port = int(panel.stdout.readline().strip("/\n").rpartition(":")[2])
            samples = [_one_unit(port, f"SN{number}") for number in range(UNITS)]
        finally:
            panel.terminate()
    cleared, admitted, first_step = zip(*samples, strict=True)
    return [
        _figure("Button to the page's TESTING", cleared, at_most=100),
        _figure("Button to a session that has the unit", admitted, at_most=100),
        _figure("Button to the first step, after the instruments are reset", first_step),
    ]


def _one_unit(port: int, serial: str) -> tuple[float, float, float]:
    """The unit is stopped once its first step has begun."""
    with closing(_link(port)) as watching, closing(_link(port)) as asking:
        views = _views(watching)
        next(view for view in views if view["look"] in ("ready", "ABORTED"))
        time.sleep(CHANGE_OVER_S)
        pressed = time.perf_counter()
        asking.request("POST", "/api/start", json.dumps({"serial": serial}))
        next(view for view in views if view["look"] == "running")
        cleared = time.perf_counter()
        with asking.getresponse() as reply:
            if (body := reply.read()) and reply.status != 202:
                raise RuntimeError(body.decode())
        admitted = time.perf_counter()
        next(view for view in views if ">Starting<" not in view["regions"]["stage"])
        first_step = time.perf_counter()
        asking.request("POST", "/api/stop")
        asking.getresponse().read()
    return cleared - pressed, admitted - pressed, first_step - pressed


def _link(port: int) -> http.client.HTTPConnection:
    return http.client.HTTPConnection("127.0.0.1", port, timeout=60)


def _views(link: http.client.HTTPConnection) -> Iterator[dict[str, Any]]:
    """Each state of the page, asked for as the page asks."""
    deadline, seen = time.monotonic() + 60, -1
    while time.monotonic() < deadline:
        link.request("GET", f"/page/now?seen={seen}")
        view = json.load(link.getresponse())
        seen = view["version"]
        yield view
    raise TimeoutError("The panel is stuck.")


def _figure(name: str, seconds: tuple[float, ...], at_most: float | None = None) -> Figure:
    detail = f"median of {len(seconds)} units; the slowest took {1000 * max(seconds):.0f} ms"
    return Figure(name, 1000 * statistics.median(seconds), "ms", at_most, detail=detail)
