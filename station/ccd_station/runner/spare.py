"""The runner's handle on a session process, and on the one that waits for the next unit."""

import queue
import tempfile
import threading
from contextlib import suppress

from ccd_station.config.setup import Setup
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Broken, Prepare, Ready, Refused
from ccd_station.guard.processes import spawn
from ccd_station.guard.supervision import Peer

_LOAD_TIMEOUT_S = 120.0
# By then a unit is waiting for its instruments, and has no use for the processor.
_HEAD_START_S = 0.5


class SessionProcess(Peer):
    """It starts loading at once, and touches no lock or hardware until it is sent a unit."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process, pipe = spawn("ccd_station.session", self._log)
        super().__init__(pipe)
        self.send(Prepare(setup))
        self._ready: Ready | None = None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def await_ready(self) -> Ready:
        if self._ready is None:
            plan = self._setup.folder.plans / self._setup.part
            try:
                message = self.receive(_LOAD_TIMEOUT_S)
            except queue.Empty:
                raise RefusedError(
                    f"{plan}: the plan hangs as it loads; mend its imports"
                ) from None
            if isinstance(message, Refused | Broken):
                raise RefusedError(message.message)
            if not isinstance(message, Ready):
                raise RefusedError(f"{plan}: the plan could not be loaded: {self.last_words()}")
            self._ready = message
        return self._ready

    def last_words(self) -> str:
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").splitlines()
        return " ".join(line.removeprefix("E ").strip() for line in lines[-4:] if line.strip("^E "))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        super().close()
        self._log.close()


class Spare:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._session: SessionProcess | None = None
        self._starter: threading.Thread | None = None
        self._wanted = threading.Event()

    def session(self) -> SessionProcess:
        """The one that is loading or loaded, which is started now if need be."""
        self._await_starter()
        if self._session is None or not self._session.alive:
            self.drop()
            self._session = SessionProcess(self._setup)
        return self._session

    def take(self) -> SessionProcess:
        session, self._session = self._session, None
        assert session is not None
        return session

    def renew_soon(self) -> None:
        """Start the next one once the unit under test has had a head start."""
        self._wanted.clear()
        self._starter = threading.Thread(target=self._start_later, daemon=True)
        self._starter.start()

    def drop(self) -> None:
        self._await_starter()
        session, self._session = self._session, None
        if session is not None:
            session.close()

    def _start_later(self) -> None:
        self._wanted.wait(_HEAD_START_S)
        with suppress(OSError):  # `session` tries again, where someone can be told.
            self._session = SessionProcess(self._setup)

    def _await_starter(self) -> None:
        if starter := self._starter:
            self._wanted.set()
            starter.join()
            self._starter = None
