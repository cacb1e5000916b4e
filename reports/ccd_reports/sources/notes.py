"""What a reader tells the user: its progress, and the files that it could not take whole."""

import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

_QUIET_S = 1.0


class Notes:
    """`progress` of None shows a bar in a terminal or notebook, once a load has proved long."""

    def __init__(self, progress: bool | None = False) -> None:
        self.problems: dict[str, str] = {}
        # What had to be assumed of files that were read whole.
        self.remarks: list[str] = []
        self.attempts_read = 0
        screen = Console(stderr=True)
        watched = screen.is_terminal or screen.is_jupyter
        self._wanted = watched if progress is None else progress
        self._due = time.monotonic() + (0 if progress else _QUIET_S)
        columns = ("Loading", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        self._bar = Progress(*columns, console=screen, transient=watched)
        self._task = self._bar.add_task("", total=None)
        self._total = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def problem(self, origin: object, message: str) -> None:
        """`message` gives the place, the cause and the remedy. A file is counted once."""
        self.problems.setdefault(str(origin), f"{origin}: {message}")

    def remark(self, origin: object, message: str) -> None:
        if (remark := f"{origin}: {message}") not in self.remarks:
            self.remarks.append(remark)

    def expect(self, count: int) -> None:
        self._total += count
        self._bar.update(self._task, total=self._total)

    def advance(self, count: int) -> None:
        self._bar.advance(self._task, count)
        if self._wanted and time.monotonic() >= self._due:
            self._bar.start()
