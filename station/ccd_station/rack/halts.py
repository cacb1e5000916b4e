"""Faults of one site that endanger the others' chips or readings, and so stop every site.

Each is a file beside the leases. It outlives every process, until its site is shown to be sound.
"""

from contextlib import suppress
from pathlib import Path
from typing import Literal, get_args

from ccd_reports import durable
from ccd_station.config.sites import MOST_SITES
from ccd_station.config.station import StationConfig
from ccd_station.language.phrase import Phrase

Cause = Literal["source", "weld"]
_MESSAGES = {
    "source": Phrase(
        "All sites are stopped, because site {site} could not switch a shared source off. "
        "Mend it, then test a chip in site {site} or run `ccd-station safe`. {detail}"
    ),
    "weld": Phrase(
        "All sites are stopped, because a relay joins site {site} to a shared instrument. "
        "Mend it, then test a chip in site {site}. {detail}"
    ),
}


class Halts:
    """As one site sees them. A bench of one socket never has any."""

    def __init__(self, config: StationConfig) -> None:
        self._site = config.site
        self._files = {
            (site, cause): Path(config.leases, f"halt-{site}-{cause}")
            for site in range(1, MOST_SITES + 1)
            for cause in get_args(Cause)
            if config.leases
        }

    def declare(self, cause: Cause, detail: str) -> None:
        if file := self._files.get((self._site, cause)):
            with suppress(OSError):  # The leases then cannot be marked either, which stops all.
                durable.write_atomically(file, detail.encode())

    def lift(self, cause: Cause) -> None:
        if file := self._files.get((self._site, cause)):
            _remove(file)

    def forget_all(self) -> None:
        for file in self._files.values():
            _remove(file)

    def standing(self) -> dict[int, str]:
        """What to tell the operator, by the site that is at fault."""
        found: dict[int, str] = {}
        for (site, cause), file in self._files.items():
            with suppress(OSError):
                detail = file.read_bytes().decode(errors="replace")
                found.setdefault(site, Phrase(_MESSAGES[cause].template, site=site, detail=detail))
        return found

    def obstacle(self) -> str:
        """Why this site may not go on. One that is at fault may, so as to prove itself sound."""
        standing = self.standing()
        return "" if self._site in standing else next(iter(standing.values()), "")


def _remove(file: Path) -> None:
    with suppress(OSError):
        durable.patiently(file.unlink)
