"""The process in which a station's hooks run. Whatever they do to it, the station goes on."""

import importlib.util
import os
import sys
import threading
import traceback
from importlib.metadata import entry_points
from pathlib import Path
from typing import IO, Any

import msgspec
import pluggy
from msgspec import Struct

from ccd_reports import read_record
from ccd_station import hookspecs

HOOKS_FILE, ENTRY_POINTS = "hooks.py", "ccd_station"
BEFORE, AFTER = "ccd_before_unit", "ccd_after_unit"
# The numbers of the two replies that come unasked.
STARTED, LOADED = -2, -1
_PARTING_S = 2.0


class Call(Struct, frozen=True):
    """Of the first hook if it has a `unit`, and else of the second."""

    number: int
    unit: hookspecs.UnitRequest | None = None
    folder: str = ""


class Reply(Struct, frozen=True):
    number: int
    failure: str = ""
    # Why the MES refuses the unit.
    reason: str | None = None
    implemented: tuple[str, ...] = ()


class _Manager(pluggy.PluginManager):
    """As in pytest, a function is a hook by its name alone."""

    def parse_hookimpl_opts(self, plugin: object, name: str) -> Any:
        if name.startswith("ccd_") and callable(getattr(plugin, name)):
            return super().parse_hookimpl_opts(plugin, name) or {}
        return None


class _Host:
    def __init__(self, calls: IO[bytes], replies: IO[bytes]) -> None:
        self._calls, self._replies, self._sending = calls, replies, threading.Lock()
        self._manager = _Manager(ENTRY_POINTS)
        self._manager.add_hookspecs(hookspecs)

    def serve(self, file: Path) -> None:
        listener = threading.Thread(target=self._listen, daemon=True)
        listener.start()
        self._send(Reply(STARTED))
        try:
            self._load(file)
        except BaseException as error:
            self._send(Reply(LOADED, _describe(error, str(file))))
            return
        used = (
            name for name in (BEFORE, AFTER) if getattr(self._manager.hook, name).get_hookimpls()
        )
        self._send(Reply(LOADED, implemented=tuple(used)))
        listener.join()

    def _load(self, file: Path) -> None:
        for package in entry_points(group=ENTRY_POINTS):
            self._manager.register(package.load())
        if file.is_file():
            spec = importlib.util.spec_from_file_location("ccd_station_hooks", file)
            assert spec is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            # From the source, since a cached copy can miss an edit within the same second.
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
            self._manager.register(module)
        self._manager.check_pending()

    def _listen(self) -> None:
        """Each call has a thread, so that a slow result holds up no unit."""
        for line in self._calls:
            call = msgspec.json.decode(line, type=Call)
            threading.Thread(target=self._answer, args=(call,), daemon=True).start()
        # The station has gone. An import that hangs, or a hook's own thread, must not outlive it.
        ending = threading.Timer(_PARTING_S, os._exit, (1,))
        ending.daemon = True
        ending.start()

    def _answer(self, call: Call) -> None:
        hook, reason, failure = self._manager.hook, None, ""
        try:
            if call.unit is None:
                hook.ccd_after_unit(record=read_record(call.folder), folder=Path(call.folder))
            elif isinstance(answer := hook.ccd_before_unit(unit=call.unit), str | None):
                reason = answer and _encodable(answer)
            else:
                failure = f"{BEFORE} returned {answer!r:.200}; return a reason as text, or None"
        except BaseException as error:
            failure = _describe(error, "a hook")
        self._send(Reply(call.number, failure, reason))

    def _send(self, reply: Reply) -> None:
        with self._sending:
            self._replies.write(msgspec.json.encode(reply) + b"\n")
            self._replies.flush()


def _describe(error: BaseException, otherwise: str) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).name == HOOKS_FILE]
    place = f"{HOOKS_FILE}:{own[-1].lineno}" if own else otherwise
    return _encodable(" ".join(f"{place} raised {type(error).__name__}: {error}".split())[:300])


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def main() -> None:
    # A hook that prints or prompts must not reach the pipes.
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    file, sys.path[:] = msgspec.json.decode(calls.readline(), type=tuple[str, list[str]])
    _Host(calls, replies).serve(Path(file))


if __name__ == "__main__":
    main()
