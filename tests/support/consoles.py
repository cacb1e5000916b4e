"""A command in a terminal window of its own, which a test can close.

Run as a program on Windows, this closes the console of the process that it is given.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress


class Window:
    def __init__(self, arguments, folder):
        command = [sys.executable, *arguments]
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW
            self.process = subprocess.Popen(command, cwd=folder, creationflags=flags)
        else:
            self._terminal, inside = os.openpty()
            ends = dict.fromkeys(("stdin", "stdout", "stderr"), inside)
            self.process = subprocess.Popen(command, cwd=folder, start_new_session=True, **ends)
            os.close(inside)

    def close(self):
        if sys.platform == "win32":
            closer = [sys._base_executable, __file__, str(self.process.pid)]
            subprocess.run(closer, check=True, creationflags=subprocess.DETACHED_PROCESS)
        else:
            os.close(self._terminal)
            os.killpg(self.process.pid, signal.SIGHUP)


def _end_all_on_console_of(pid):
    """Windows ends every process on a console that is closed. Wine does not, so this does."""
    from ctypes import c_uint32, windll

    windll.kernel32.FreeConsole()
    assert windll.kernel32.AttachConsole(pid)
    found = (c_uint32 * 64)()
    count = windll.kernel32.GetConsoleProcessList(found, len(found))
    assert pid in found[:count]
    for each in set(found[:count]) - {os.getpid()}:
        with suppress(OSError):
            os.kill(each, signal.SIGTERM)


if __name__ == "__main__":
    _end_all_on_console_of(int(sys.argv[1]))
