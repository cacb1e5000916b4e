"""Guards a plain `pytest` run, as its child, the way the runner guards a session."""

import math
import os
import queue
import signal
import sys
import time
from contextlib import suppress

from ccd_instruments import InstrumentError
from ccd_reports import ReportError
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.messages import Broken, Refused, Rescue, Watch
from ccd_station.guard.names import require_good_names
from ccd_station.guard.processes import pipe_to_parent
from ccd_station.guard.supervision import Peer, supervise
from ccd_station.wording import verdict_lines

_LOCKS_FREED_S = 0.1


def watch(session: Peer, job: Watch) -> None:
    with Guard(job.setup) as guard:
        require_good_names(job.unit, guard.config.policy)
        start = guard.prepare(job.unit)
        session.send(start)
        end = supervise(session, guard.config.policy.deadline_s if job.with_deadline else math.inf)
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
                print("", *lines, sep="\n", file=sys.stderr, flush=True)


def rescue(session: Peer, job: Rescue) -> None:
    """Once the session has gone, a new guard finishes what it left."""
    session.receive(None)
    time.sleep(_LOCKS_FREED_S)
    with Guard(job.setup):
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
