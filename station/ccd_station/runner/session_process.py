"""The runner's handle on a session's process."""

import queue
import tempfile

from ccd_station.config.setup import Setup
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import Broken, Prepare, Ready, Refused
from ccd_station.guard.processes import spawn
from ccd_station.guard.supervision import Peer

_LOAD_TIMEOUT_S = 120.0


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

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        super().close()
        self._log.close()
