"""Locks that the operating system frees when their holder dies.

Each claim is a pair: the guard holds one lock and its session the other, so the claim lasts
until both are gone.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from ccd_reports.names import digest
from ccd_station.config.sites import for_site
from ccd_station.config.station import StationConfig, canonical_address
from ccd_station.errors import RefusedError
from ccd_station.guard.windows import share_with_all_users

STATE_VARIABLE = "CCD_STATION_STATE"
_SUFFIXES = (".holder", ".session", ".guard")


class Claim:
    def __init__(self, stem: Path) -> None:
        self.stem = stem
        self.session_lock = stem.with_suffix(".session")
        self._guard = _lock(stem.with_suffix(".guard"))

    def take(self) -> bool:
        try:
            self._guard.acquire()
            with _lock(self.session_lock):
                return True
        except Timeout:
            self.release()
            return False

    def release(self) -> None:
        self._guard.release(force=True)

    def dissolve(self) -> None:
        """Release a claim that nobody will want again, and remove its files."""
        self.release()
        for suffix in _SUFFIXES:
            with suppress(OSError):
                self.stem.with_suffix(suffix).unlink()


def _lock(path: Path) -> FileLock:
    return FileLock(path, timeout=0, mode=0o666, thread_local=False)


@contextmanager
def hold_for_session(locks: Iterable[Path]) -> Iterator[None]:
    with ExitStack() as held:
        for path in locks:
            try:
                # Another runner may be testing this lock for an instant.
                held.enter_context(_lock(path).acquire(timeout=1))
            except Timeout:
                raise RefusedError(
                    "Another session still holds this bench; wait for it to end."
                ) from None
        yield


def state_folder() -> Path:
    """One folder for the whole computer, which outlives a restart."""
    shared = Path(
        os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/var/tmp"
    )
    return shared_folder(Path(os.environ.get(STATE_VARIABLE) or shared / "ccd-station"))


def shared_folder(folder: Path) -> Path:
    """Make a folder in which each user can clear up after another."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        share_with_all_users(folder)
    return folder


@contextmanager
def claim_bench(config: StationConfig) -> Iterator[list[Claim]]:
    """Claim each of a bench's addresses, so that benches which share one exclude each other."""
    adapters = [for_site(config, int(key)) for key in config.sites] or [config]
    addresses = {*map(_adapter_of, adapters), *(e.place for *_, e in config.tables_of_instruments)}
    addresses |= {canonical_address(e.prologix) for e in config.instruments.values() if e.prologix}
    with ExitStack() as held:
        try:
            claims = [Claim(state_folder() / digest(each)[:24]) for each in sorted(addresses)]
            held.callback(_sweep)
            with _one_at_a_time():
                for claim in claims:
                    if not claim.take():
                        raise RefusedError(
                            f"The bench is in use by {_holder(claim)}; wait, or end that run."
                        )
                    held.callback(claim.release)
                for claim in claims:
                    _sign(claim)
        except OSError as error:
            raise RefusedError(
                f"The bench cannot be locked ({error}); set {STATE_VARIABLE} to a folder that "
                "every user of this computer can write to."
            ) from None
        yield claims


def own_claims(config: StationConfig, claims: list[Claim]) -> list[Claim]:
    """Those of a bench's claims that one site has to itself."""
    if not config.site:
        return claims
    own = config.sites[str(config.site)].instruments.values()
    places = (_adapter_of(config), *(each.place for each in own if each.address))
    names = {digest(place)[:24] for place in places}
    return [claim for claim in claims if claim.stem.name in names]


def _adapter_of(config: StationConfig) -> str:
    # Without a serial any adapter may be meant, so that name is claimed by such benches alone.
    return f"FTDI {config.adapter.serial} {config.simulator.address if config.simulator else ''}"


def _one_at_a_time() -> FileLock:
    """Without this, one process could lock a file that another is removing."""
    return FileLock(state_folder() / "claims.lock", timeout=60, mode=0o666)


def _sweep() -> None:
    """Remove the files of every claim that nobody holds. A simulator's ports are never the same."""
    with suppress(OSError), _one_at_a_time():
        for stem in {file.stem for kind in _SUFFIXES for file in state_folder().glob(f"*{kind}")}:
            with suppress(OSError):
                if (claim := Claim(state_folder() / stem)).take():
                    claim.dissolve()


def _sign(claim: Claim) -> None:
    file = claim.stem.with_suffix(".holder")
    file.unlink(missing_ok=True)
    holder = f"process {os.getpid()}, started in {Path.cwd()} at {datetime.now():%Y-%m-%d %H:%M:%S}"
    file.write_text(holder, encoding="utf-8", errors="replace")


def _holder(claim: Claim) -> str:
    try:
        return claim.stem.with_suffix(".holder").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return "another run"
