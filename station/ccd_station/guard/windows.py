"""Consoles and shared folders, which Windows handles in ways that Python does not cover."""

import sys
from collections.abc import Iterable
from pathlib import Path

if sys.platform == "win32":
    import ctypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _security = ctypes.WinDLL("advapi32", use_last_error=True)
    _MOST_PROCESSES = 64
    # The system and administrators may do anything, and every signed-in user may modify. Files
    # and folders made inside inherit that.
    _SHARED = "D:(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)(A;OICI;0x1301bf;;;AU)"
    _SDDL_REVISION, _ACCESS_LIST = 1, 4

    def console_processes() -> tuple[int, ...]:
        """The processes that share this one's console window."""
        found = (ctypes.c_uint32 * _MOST_PROCESSES)()
        count = _kernel.GetConsoleProcessList(found, _MOST_PROCESSES)
        return tuple(found[:count]) if count <= _MOST_PROCESSES else ()

    def join_console(processes: Iterable[int]) -> bool:
        """Leave this console for that of the first of these processes that still lives."""
        _kernel.FreeConsole()
        return any(_kernel.AttachConsole(process) for process in processes)

    def share_with_all_users(folder: Path) -> None:
        """By default, only the user who made a file under ProgramData may change or remove it."""
        descriptor = ctypes.c_void_p()
        convert = _security.ConvertStringSecurityDescriptorToSecurityDescriptorW
        if not convert(_SHARED, _SDDL_REVISION, ctypes.byref(descriptor), None):
            raise ctypes.WinError(ctypes.get_last_error())
        # A disk that keeps no rights refuses, and is open to all already.
        _security.SetFileSecurityW(str(folder), _ACCESS_LIST, descriptor)
        _kernel.LocalFree(descriptor)

else:

    def console_processes() -> tuple[int, ...]:
        return ()

    def join_console(processes: Iterable[int]) -> bool:
        return False

    def share_with_all_users(folder: Path) -> None:
        folder.chmod(0o777)
