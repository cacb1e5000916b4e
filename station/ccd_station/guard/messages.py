"""What a session and the process that guards it say to each other, and how."""

import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import msgspec
from msgspec import Struct

from ccd_reports.record import Measurement, RunType, Step
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.language.phrase import Packed, Phrase, message_of, pack, unpack
from ccd_station.limits.revisions import Release

PICTURE_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",
}


class Message(Struct, frozen=True, tag=True):
    pass


class Prepare(Message, frozen=True):
    """To a new session: load this table and collect this plan, then wait."""

    setup: Setup


class Watch(Message, frozen=True):
    """To the watcher of a plain pytest run."""

    setup: Setup
    unit: Unit
    session_pid: int
    with_deadline: bool
    # On Windows, the processes through which the watcher can reach the user's console.
    console_pids: tuple[int, ...] = ()


class Rescue(Message, frozen=True):
    """To a new watcher, from a process that may die with the bench on and no guard."""

    setup: Setup


class Ready(Message, frozen=True):
    """The table and the plan agree. Nothing has been touched."""

    warnings: tuple[str, ...]
    limits: Release


class Placement(Struct, frozen=True):
    """Where an attempt stands among the chip's other attempts, and in its lot."""

    run_type: RunType
    stage: str
    attempt: int = 1
    lot_position: int = 1
    # When the last attempt at this serial began. This one must be dated after it.
    last_started: datetime | None = None
    sequence: int = 1
    # The folder of the chip's latest PASS or FAIL at each other stage.
    other_stages: tuple[Path, ...] = ()


class Start(Message, frozen=True):
    """To a waiting session: test this unit. The session looks nothing else up about it."""

    unit: Unit
    placement: Placement
    attempt_id: str
    config: StationConfig
    staging: Path
    # Locks that keep the bench closed to others for as long as the session lives.
    locks: tuple[Path, ...]
    # False for a unit whose files nobody will keep, as packing its traffic takes time.
    keeps_traffic: bool = True
    # Whether to prove every relay of the plan's pins, beyond the checks that each unit gets.
    prove_routes: bool = False
    # The folder in which the relays' operations are counted, if they are.
    relay_counts: Path | None = None


class Stop(Message, frozen=True):
    reason: str


class StepBegan(Message, frozen=True):
    """`index` counts the tests that have ended, out of `count`."""

    title: str
    index: int
    count: int
    # The test's parameters, which its title ends in.
    case: str = ""

    @property
    def phrase(self) -> str:
        if not self.case:
            return self.title
        title = Phrase(self.title.removesuffix(f" [{self.case}]"))
        return Phrase("{title} [{case}]", title=title, case=self.case)


class StepEnded(Message, frozen=True):
    step: Step
    checks: int
    # Its failures, or else its first few measurements.
    sample: tuple[Measurement, ...]


class Ask(Message, frozen=True):
    """A plan's question. The session waits for the Answer with the same number."""

    number: int
    packed: str | Packed
    picture: Path | None

    @property
    def question(self) -> str:
        return unpack(self.packed)


class Answer(Message, frozen=True):
    number: int
    # None if nobody is there to answer.
    yes: bool | None


class Traffic(Message, frozen=True):
    """A line of the wire trace."""

    line: str


class Noted(Message, frozen=True):
    """The phrase behind an event that the record keeps in English, so that it can be translated."""

    phrase: str | Packed


class Waiting(Message, frozen=True):
    """The session has begun or ceased to wait for instruments that another site is using."""

    waiting: bool


class Refused(Message, frozen=True):
    packed: str | Packed

    @classmethod
    def of(cls, error: Exception) -> "Refused":
        return cls(pack(message_of(error)))

    @property
    def message(self) -> str:
        return unpack(self.packed)


class Broken(Message, frozen=True):
    """No record could be made, through no fault of the input."""

    message: str


class Done(Message, frozen=True):
    """The record is sealed. Only the record says what the verdict is."""


AnyMessage = (
    Prepare
    | Watch
    | Rescue
    | Ready
    | Start
    | Stop
    | StepBegan
    | StepEnded
    | Ask
    | Answer
    | Traffic
    | Noted
    | Waiting
    | Refused
    | Broken
    | Done
)


def encode(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=str)


def as_path(kind: type, text: Any) -> Any:
    return kind(text)


class Pipe:
    """JSON lines over a pair of pipes. A peer that has died reads as None, and hears nothing."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._sending = threading.RLock()

    def send(self, message: AnyMessage) -> None:
        with self._sending, suppress(OSError, ValueError):
            self._outgoing.write(encode(message) + b"\n")
            self._outgoing.flush()

    def receive(self) -> AnyMessage | None:
        try:
            return _DECODER.decode(self._incoming.readline())
        except (OSError, ValueError):
            return None

    def hang_up(self) -> None:
        with suppress(OSError):
            self._outgoing.close()

    def close(self) -> None:
        self.hang_up()
        self._incoming.close()


# Not strict, since an infinite value travels as text.
_DECODER = msgspec.json.Decoder(AnyMessage, dec_hook=as_path, strict=False)
