"""Lines from a scanner, the keyboard or a pipe, read so that waiting for one blocks nothing."""

import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_LONGEST_BYTES = 4096
# Keys closer together than this belong to one scan.
_SCAN_GAP_S = 0.1
# A scanner ends a code with one of these, or with several in this order.
_ENDING = b"\t\r\n"
_ANSWERS = {
    **dict.fromkeys(("y", "yes", "s", "si", "sí", "是"), True),
    **dict.fromkeys(("n", "no", "否"), False),
}


def yes_or_no(line: str) -> bool | None:
    """None for anything else, such as a stray scan or Enter alone."""
    return _ANSWERS.get(line.strip().lower())


class Keyboard:
    """It reads only when a line is wanted, which leaves the console free for a PIN."""

    def __init__(self) -> None:
        self.is_terminal = sys.stdin is not None and sys.stdin.isatty()
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._reading = False
        # What may still come of the last line's ending.
        self._rest_of_ending = b""

    @contextmanager
    def ending_lines_at_tabs(self) -> Iterator[None]:
        """A terminal holds its input back until Enter. Windows's console always does."""
        with ExitStack() as restore:
            if sys.platform != "win32" and self.is_terminal:
                import termios

                before, modes = termios.tcgetattr(0), termios.tcgetattr(0)
                modes[-1][termios.VEOL] = b"\t"
                termios.tcsetattr(0, termios.TCSANOW, modes)
                restore.enter_context(suppress(termios.error))  # It may have been hung up.
                restore.callback(termios.tcsetattr, 0, termios.TCSANOW, before)
            yield

    def line(self, timeout_s: float) -> str | None:
        """None at the end of the input. Raises queue.Empty if there is no line yet."""
        if not self._reading:
            self._reading = True
            threading.Thread(target=lambda: self._lines.put(self._read()), daemon=True).start()
        line = self._lines.get(timeout=timeout_s)
        self._reading = False
        return line

    def wait(self) -> str | None:
        while True:
            with suppress(queue.Empty):  # On Windows only a wait that ends can hear Ctrl-C.
                return self.line(0.2)

    def discard_typed(self) -> None:
        """Forget what a person scanned or typed too early. A pipe's lines are all meant."""
        if not self.is_terminal:
            return
        if not self._lines.empty():
            self.line(0)
        self._rest_of_ending = b""
        if not self._reading:  # A reader that still waits will get any scan whole.
            _drain_console()

    def _read(self) -> str | None:
        # Not sys.stdin: a thread that holds its lock would crash the interpreter's exit.
        data = b""
        with suppress(OSError):
            while byte := os.read(0, 1):
                expected = byte in self._rest_of_ending
                self._rest_of_ending = _ENDING.partition(byte)[2]
                if byte not in _ENDING:
                    data += byte * (len(data) < _LONGEST_BYTES)
                elif data or not (expected or byte == b"\t"):  # An empty line may start a chip.
                    break
            if byte == b"\t" and self.is_terminal:
                os.write(2, b"\n")  # As Enter's echo would.
            if data or byte:
                encoding = os.device_encoding(0) or "utf-8"
                return data.decode(encoding, errors="replace").removeprefix("\ufeff").strip()
        return None


def _drain_console() -> None:
    """Read until the keys have stopped, so that the tail of a scan cannot pass for a serial."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            while msvcrt.kbhit():
                msvcrt.getwch()
            time.sleep(_SCAN_GAP_S)
    else:
        import select
        import termios

        with suppress(termios.error, OSError):
            before, modes = termios.tcgetattr(0), termios.tcgetattr(0)
            modes[3] &= ~termios.ICANON  # Or an unfinished line could not be seen.
            modes[-1][termios.VMIN], modes[-1][termios.VTIME] = 1, 0
            termios.tcsetattr(0, termios.TCSANOW, modes)
            try:
                wait_s = 0.0
                while select.select([0], [], [], wait_s)[0] and os.read(0, _LONGEST_BYTES):
                    wait_s = _SCAN_GAP_S
            finally:
                termios.tcsetattr(0, termios.TCSANOW, before)
