"""What can stop a unit, other than an instrument."""

import difflib
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from typing import NoReturn

# Exit statuses. The second is that of a station's ERROR.
REFUSED, CRASHED = 2, 3


class RefusedError(Exception):
    """Bad input, found before anything was powered. The message names file, cause and remedy."""


class PlanError(Exception):
    """The plan asked for something wrong or unsafe, and nothing was sent."""


class OverloadError(Exception):
    """The chip holds a rail in its current limit."""

    def __init__(self, rail: str) -> None:
        super().__init__(f"{rail} is held in its current limit")
        self.rail = rail


class NoAnswerError(Exception):
    """The chip does not acknowledge on its bus."""


class Stopped(BaseException):
    """The unit ends here. Not an Exception, so that a plan's `except Exception` lets it pass."""


class LidOpened(Stopped):
    def __init__(self) -> None:
        super().__init__("The lid was opened during the test.")


def exit_after_crash() -> NoReturn:
    """Report the exception being handled. Left to Python, it would exit with 1, which is FAIL."""
    with suppress(OSError, ValueError):
        traceback.print_exc()
        print("ccd-station crashed. Go by the records, and report the above.", file=sys.stderr)
    sys.exit(CRASHED)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    by_case = {option.lower(): option for option in known}
    if close := difflib.get_close_matches(name.lower(), by_case, n=1):
        return f"did you mean {by_case[close[0]]}?"
    options = list(by_case.values())
    if not options:
        return "there are none"
    return f"choose from {', '.join(options[:12])}{', ...' if options[12:] else ''}"
