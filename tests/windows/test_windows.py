"""What only Windows, or Wine, can show. Other systems do not collect this folder."""

import ctypes
import re
import subprocess
import sys
import threading
import time

import psutil
import pytest

from ccd_station.errors import Stopped
from ccd_station.guard.locks import shared_folder
from ccd_station.guard.processes import spawn
from ccd_station.guard.windows import console_processes
from ccd_station.site.stop import StopSwitch
from support.mishaps import KILL, plan_with

# Runs a command on this console, then saves what the console shows.
SHOW_CONSOLE = """
import ctypes, msvcrt, pathlib, subprocess, sys, time
with open("CONOUT$", "r+b", buffering=0) as screen:
    subprocess.run(sys.argv[2:], stdout=screen, stderr=screen)
    text, count = ctypes.create_unicode_buffer(20_000), ctypes.c_uint32()
    handle = ctypes.c_void_p(msvcrt.get_osfhandle(screen.fileno()))
    for _ in range(600):
        ctypes.windll.kernel32.ReadConsoleOutputCharacterW(
            handle, text, len(text) - 1, 0, ctypes.byref(count)
        )
        if "ABORTED" in text.value:
            break
        time.sleep(0.1)
pathlib.Path(sys.argv[1]).write_text(text.value, encoding="utf-8")
"""


def test_a_child_is_the_real_python_of_this_environment_on_a_console_of_its_own():
    process, pipe = spawn("ccd_station.guard.watcher", subprocess.DEVNULL)
    try:
        time.sleep(2)
        assert process.poll() is None
        assert not [c for c in psutil.Process(process.pid).children() if "python" in c.name()]
        assert process.pid not in console_processes()
    finally:
        pipe.hang_up()
    assert process.wait(120) == 0


def test_the_watcher_of_a_killed_pytest_tells_the_users_console(station):
    served, shown = station.serve(), station.root / "screen.txt"
    plan_with(station, f"os.kill(os.getpid(), {KILL})")
    command = [sys.executable, "-m", "pytest", "testplans/tda9962", "--serial=SN1"]
    subprocess.run(
        [sys.executable, "-c", SHOW_CONSOLE, shown, *command],
        cwd=station.root,
        creationflags=subprocess.CREATE_NO_WINDOW,
        check=True,
    )
    assert "ABORTED" in shown.read_text(encoding="utf-8")
    served.assert_unharmed_and_off()


def test_a_stop_ends_a_sleep():
    stop = StopSwitch()
    stop.catch_signals()
    threading.Timer(0.2, stop.request, ["Stopped."]).start()
    with pytest.raises(Stopped), stop.exposure(True):
        time.sleep(3600)


def test_every_user_may_change_the_shared_folder(tmp_path):
    folder, security = shared_folder(tmp_path / "state"), ctypes.windll.advapi32
    descriptor, size = ctypes.create_string_buffer(4096), ctypes.c_uint32()
    assert security.GetFileSecurityW(str(folder), 4, descriptor, 4096, ctypes.byref(size))
    rights = ctypes.c_wchar_p()
    describe = security.ConvertSecurityDescriptorToStringSecurityDescriptorW
    assert describe(descriptor, 1, 4, ctypes.byref(rights), None)
    assert re.search(r"\(A;OICI;(FA|0x1301bf);;;(AU|WD)\)", rights.value), rights.value


def test_piped_output_keeps_its_ohms(station):
    assert "Ω" in station.cli("wiring", "tda9962").stdout
