"""The station's side of the process in which its hooks run."""

import itertools
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path

import msgspec

from ccd_station.errors import RefusedError
from ccd_station.guard.processes import spawn
from ccd_station.hookspecs import UnitRequest
from ccd_station.line.hook_host import ENTRY_POINTS, HOOKS_FILE, LOADED, STARTED, Call, Reply

# Importing a large library may take this much longer than a hook may.
IMPORT_ALLOWANCE_S = 10.0
_PYTHON_START_S, _PARTING_S = 120.0, 3.0


def has_hooks(station: Path) -> bool:
    return (station / HOOKS_FILE).is_file() or bool(entry_points(group=ENTRY_POINTS))


class HookProcess:
    """Any thread may call. Once a call is late or the process has died, it is not `sound`."""

    def __init__(self, station: Path, timeout_s: float) -> None:
        """Raises RefusedError if the hooks do not load."""
        self.sound, self._timeout_s = True, timeout_s
        self._numbers, self._lock = itertools.count(), threading.Lock()
        started, loaded = Future[Reply](), Future[Reply]()
        self._waiting = {STARTED: started, LOADED: loaded}
        self._ending = ""
        self._process, self._pipe = spawn("ccd_station.line.hook_host", None)
        self._send((str(station / HOOKS_FILE), list(map(str, sys.path))))
        threading.Thread(target=self._receive, name="hooks", daemon=True).start()
        most_s = timeout_s + IMPORT_ALLOWANCE_S
        try:
            started.result(_PYTHON_START_S)
            reply = loaded.result(most_s)
        except TimeoutError:
            reply = Reply(LOADED, f"{station / HOOKS_FILE} took more than {most_s:g} s to load")
        except BaseException:
            self._process.kill()
            raise
        if reply.failure:
            self.close()
            raise RefusedError(f"{reply.failure}; mend the hook")
        self.implemented = reply.implemented

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def call(self, unit: UnitRequest | None, folder: Path | None) -> Reply:
        number, reply = next(self._numbers), Future[Reply]()
        with self._lock:
            if self._ending:
                return Reply(number, self._ending)
            self._waiting[number] = reply
        self._send(Call(number, unit, str(folder or "")))
        try:
            return reply.result(self._timeout_s)
        except TimeoutError:
            self.sound = False
            # The other hook may be at work in it, and has its own time to finish.
            ending = threading.Timer(self._timeout_s, self._process.kill)
            ending.daemon = True
            ending.start()
            return Reply(number, f"a hook took more than hooks.timeout_s, {self._timeout_s:g} s")

    def close(self) -> None:
        self._pipe.hang_up()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_PARTING_S * self.sound)
        self._process.kill()
        self._process.wait()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # It has ended, which `_receive` tells.
            self._process.stdin.write(msgspec.json.encode(message) + b"\n")
            self._process.stdin.flush()

    def _receive(self) -> None:
        assert self._process.stdout is not None
        with suppress(OSError, ValueError, KeyError):
            for line in self._process.stdout:
                reply = msgspec.json.decode(line, type=Reply)
                with self._lock:
                    self._waiting.pop(reply.number).set_result(reply)
        self.sound = False
        self._pipe.close()
        status = self._process.wait()
        with self._lock:
            self._ending = f"{HOOKS_FILE} ended its own process, with the exit status {status}"
            for number, waiting in self._waiting.items():
                waiting.set_result(Reply(number, self._ending))
