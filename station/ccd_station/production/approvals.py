"""What policy stops until someone gives a reason, and the reasons that were given."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from ccd_reports import durable
from ccd_reports.names import digest
from ccd_reports.record import Event
from ccd_reports.store import Store
from ccd_station.config.policy import Policy
from ccd_station.errors import RefusedError
from ccd_station.guard.names import LONGEST_TAG, require_plain_text
from ccd_station.language.phrase import Phrase
from ccd_station.production.pin import pin_matches

_MOST_WRONG_PINS, _LOCKOUT_S = 5, 60.0


class Block(NamedTuple):
    kind: Literal["hold", "attempts", "revision"]
    # Names this one occasion, so that an approval can never serve for another.
    occasion: str
    message: str


class ApprovalNeeded(RefusedError):
    def __init__(self, blocks: Sequence[Block]) -> None:
        what = " ".join(block.message for block in blocks)
        super().__init__(f"{what} To go on, give a reason with --reason.")
        self.blocks = tuple(blocks)


class _Approval(Struct, frozen=True):
    kind: str
    occasion: str
    message: str
    reason: str
    operator: str
    with_pin: bool
    time: datetime


class Approvals:
    """A file for each, in `results/_approvals`. The unit that it lets through records it too."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._wrong_pins: list[float] = []

    def grant(
        self, blocks: Sequence[Block], policy: Policy, reason: str, pin: str, operator: str
    ) -> None:
        if not (reason := reason.strip()):
            raise RefusedError(Phrase("Give a reason."))
        require_plain_text("reason", reason, LONGEST_TAG)
        if policy.lead_pin_hash:
            self._require_pin(pin, policy.lead_pin_hash)
        for block in blocks:
            given = (reason, operator, bool(policy.lead_pin_hash), datetime.now(UTC))
            approval = _Approval(block.kind, block.occasion, str(block.message), *given)
            try:
                file = self._file(block.kind, block.occasion)
                durable.write_atomically(file, msgspec.json.encode(approval))
            except OSError as error:
                raise self._store.unwritable(error) from None

    def find(self, kind: str, occasion: str) -> Event | None:
        """The approval, as a record tells of it."""
        try:
            given = msgspec.json.decode(self._file(kind, occasion).read_bytes(), type=_Approval)
        except (OSError, ValueError):
            return None  # One that cannot be read is asked for again.
        how = "Approved with the lead's PIN" if given.with_pin else "Approved"
        return Event("note", f"{given.message} {how}: {given.reason}", given.operator)

    def _require_pin(self, pin: str, stored: str) -> None:
        now = time.monotonic()
        self._wrong_pins = [then for then in self._wrong_pins if now - then < _LOCKOUT_S]
        if len(self._wrong_pins) >= _MOST_WRONG_PINS:
            raise RefusedError(Phrase("Too many wrong PINs. Wait a minute."))
        if not pin_matches(pin, stored):
            self._wrong_pins.append(now)
            raise RefusedError(Phrase("That is not the lead's PIN."))

    def _file(self, kind: str, occasion: str) -> Path:
        return self._store.root / "_approvals" / f"{kind}-{digest(occasion)[:24]}.json"
