"""Starting the station's own child processes, and their end of the pipe."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from ccd_station.config.setup import Setup
from ccd_station.guard.messages import Pipe, Rescue


def spawn(module: str, log: IO[bytes] | int | None) -> tuple["subprocess.Popen[bytes]", Pipe]:
    """Run a module where neither Ctrl-C nor the closing of this terminal reaches it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    environment["PYTHONIOENCODING"] = "utf-8"
    # Spare threads of linear algebra cost start-up time, and nothing here is large enough for them.
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")
    python = sys.executable
    if sys.platform == "win32" and sys.prefix != sys.base_prefix:
        # A virtual environment's python.exe only launches the real one, which would still be
        # commanding the bench for a moment after the launcher had been killed and waited for.
        environment["__PYVENV_LAUNCHER__"] = python
        python = getattr(sys, "_base_executable", python)
    start: Callable[..., subprocess.Popen[Any]] = partial(
        subprocess.Popen,
        [python, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=environment,
    )
    if sys.platform == "win32":
        # Closing a console ends every process on it, whatever its group. This gives a hidden one.
        apart = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:  # Some terminals also hold their programs in a job, which they end as they close.
            process = start(creationflags=apart | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        except PermissionError:
            process = start(creationflags=apart)
    else:
        process = start(start_new_session=True)
    assert process.stdout is not None and process.stdin is not None
    return process, Pipe(process.stdout, process.stdin)


def call_rescuer(setup: Setup) -> tuple["subprocess.Popen[bytes]", Pipe]:
    """Start a watcher that makes the bench safe once this process has gone."""
    process, pipe = spawn("ccd_station.guard.watcher", subprocess.DEVNULL)
    pipe.send(Rescue(setup))
    return process, pipe


@contextmanager
def rescued_if_killed(setup: Setup) -> Iterator[None]:
    """For a command that marks and powers the bench itself, with no guard above it."""
    if setup.sim:  # The bench dies with this process.
        yield
        return
    process, pipe = call_rescuer(setup)
    try:
        yield
    finally:
        process.kill()
        process.wait()
        pipe.close()


def pipe_to_parent() -> Pipe:
    """Take over standard input and output, so that no print or prompt can reach the pipe."""
    pipe = Pipe(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipe
