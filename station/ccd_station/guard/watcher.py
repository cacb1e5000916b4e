"""Guards a plain `pytest` run, as its child, the way the runner guards a session."""

import math
import os
import queue
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ccd_instruments import InstrumentError
from ccd_reports import ReportError
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.messages import Broken, Refused, Rescue, Watch
from ccd_station.guard.names import require_good_names
from ccd_station.guard.processes import pipe_to_parent
from ccd_station.guard.supervision import FINISH_GRACE_S, Peer, supervise
from ccd_station.guard.windows import join_console
from ccd_station.wording import verdict_lines

_LOCKS_FREED_S, _LOCK_TRIES = 0.1, 30


def watch(session: Peer, job: Watch) -> None:
    with Guard(job.setup) as guard:
        require_good_names(job.unit, guard.config.policy)
        start = guard.prepare(job.unit)
        session.send(start)
        end = supervise(session, guard.deadline_s if job.with_deadline else math.inf)
        if end.unresponsive:
            with suppress(OSError, queue.Empty):
                os.kill(job.session_pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                while session.receive(5):
                    pass
        try:
            lines = verdict_lines(guard.settle(start, end))
        except (RefusedError, InstrumentError, ReportError) as error:
            lines = [str(error)]
        if not end.finished:  # So pytest has told nobody how the unit ended.
            with suppress(OSError):
                _tell_user("\n".join(("", *lines, "")), job.console_pids)


def _tell_user(text: str, console_pids: Sequence[int]) -> None:
    if console_pids and join_console(console_pids):  # The watcher's own console is hidden.
        Path("CONOUT$").write_text(text, encoding="utf-8")
    else:
        print(text, end="", file=sys.stderr, flush=True)


def rescue(session: Peer, job: Rescue) -> None:
    """Once the session has gone, a new guard finishes what it left."""
    session.receive(None)
    # Windows frees a dead process's locks in its own time, and other sites must first power down.
    for _ in range(_LOCK_TRIES + round(FINISH_GRACE_S / _LOCKS_FREED_S) * bool(job.setup.site)):
        time.sleep(_LOCKS_FREED_S)
        with suppress(RefusedError), Guard(job.setup):
            return


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # It ends with pytest, and must not go first.
    session = Peer(pipe_to_parent())
    job = session.receive(None)
    try:
        if isinstance(job, Watch):
            watch(session, job)
        elif isinstance(job, Rescue):
            rescue(session, job)
    except RefusedError as refusal:
        session.send(Refused.of(refusal))
    except (InstrumentError, ReportError) as error:
        session.send(Broken(str(error)))


if __name__ == "__main__":
    main()
