"""Starting the station's own child processes, and their end of the pipe."""

import os
import subprocess
import sys
from typing import IO

from ccd_station.guard.messages import Pipe


def spawn(module: str, log: IO[bytes] | int | None) -> tuple["subprocess.Popen[bytes]", Pipe]:
    """Run a module outside the console's process group, where Ctrl-C does not reach it."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    environment["PYTHONIOENCODING"] = "utf-8"
    # Spare threads of linear algebra cost start-up time, and nothing here is large enough for them.
    environment.setdefault("OPENBLAS_NUM_THREADS", "1")
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=environment,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdout is not None and process.stdin is not None
    return process, Pipe(process.stdout, process.stdin)


def pipe_to_parent() -> Pipe:
    """Take over standard input and output, so that no print or prompt can reach the pipe."""
    pipe = Pipe(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipe
