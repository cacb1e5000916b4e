"""What every SCPI driver shares: identity, settings, and errors that name their cause."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import ClassVar, NamedTuple

from ccd_instruments.clock import Clock
from ccd_instruments.device import Device
from ccd_instruments.drivers import diagnosis, replies
from ccd_instruments.drivers.conversation import COMPOUND, Conversation, Reply
from ccd_instruments.drivers.link import Link, VisaLink
from ccd_instruments.drivers.one_at_a_time import OneAtATime
from ccd_instruments.drivers.replies import Identity
from ccd_instruments.errors import InstrumentError, NoReplyError

_SLOWEST_BYTES_A_SECOND = 100e3
_COMMAND_ERRORS = range(-199, -99)


class _Posted(NamedTuple):
    commands: list[str]
    token: int
    take: Callable[[list[str]], None]


class Instrument(Device, ABC):
    models: ClassVar[tuple[str, ...]]
    """The model fields of `*IDN?` that this driver accepts."""
    lacks: Collection[str] = ()
    """What the model does not have, of "*ESE?", "*ESR?", "SYST:ERR?" and "compound" messages."""
    speaks_scpi: ClassVar[bool] = True
    """False if the driver reaches its instrument by other means, such as another library."""
    first_reply_timeouts: ClassVar[float] = 1.0
    """How many times `timeout_s` it may take over the first reply on a new link."""

    def __init__(self, link: Link, clock: Clock) -> None:
        if isinstance(link, OneAtATime):
            link, self.lacks = link.wrapped, (*self.lacks, COMPOUND)
        super().__init__(link, clock)
        self.identity: Identity | None = None
        # The oldest entry that the error queue held when the link was opened, if any.
        self.error_at_connect = ""
        self._settings: dict[str, str] = {}
        self._staged: list[str] = []
        self._posted: _Posted | None = None
        self._confirms_each_command = False

    @abstractmethod
    def reset(self) -> None:
        """Go to a known state, with every protection set before any level. `post` must follow."""

    def greet(self) -> None:
        """Prepare the instrument for SCPI on a new link. Only its identity has been asked."""

    def connect(self) -> Identity:
        """Open the link, and check that the right instrument answers."""
        if not self.speaks_scpi:
            return Identity("", type(self).__name__, "", "")
        self._identify()
        try:
            with self.parsing():
                # What is in the error queue now is from the past, and no fault of this run.
                self.error_at_connect = self._talk.clear()
        except InstrumentError as error:
            lacking = diagnosis.lacking_features(self.link, self.lacks, self._identify)
            raise diagnosis.explain_first_failure(self.name, error, lacking) from None
        assert self.identity is not None
        return self.identity

    @property
    def was_disturbed(self) -> bool:
        """Whether it had restarted or had an error before this link was opened, or cannot tell."""
        return bool(self.error_at_connect or self._talk.found_events or "*ESR?" in self.lacks)

    def hand_over(self) -> None:
        """Confirm all that was sent, and forget what another user of the instrument may change."""
        self.exchange()
        self.forget_settings()

    @property
    def can_overlap(self) -> bool:
        """Whether `post` returns before the instrument has done."""
        shared = isinstance(self.link, VisaLink) and self.link.is_shared
        plain = self.speaks_scpi and not self._confirms_each_command
        return plain and self._talk.is_compound and not shared

    def stage(self, header: str, value: object, suffix: str = "") -> bool:
        """Queue a setting for the next message, and return True, unless it is already in force."""
        text = f"{value:.9g}" if isinstance(value, float) else str(value)
        if self._settings.get(header + suffix) == text:
            return False
        self._settings[header + suffix] = text
        self._staged.append(f"{header} {text}{suffix}")
        return True

    def setting(self, header: str) -> str | None:
        """What was last staged for a header, unless that has been forgotten."""
        return self._settings.get(header)

    def queue(self, *commands: str) -> None:
        """Have commands, none of them a query, go out with the next message."""
        self._staged += commands

    def forget_settings(self, *headers: str) -> None:
        """Treat these settings, or all of them, as unknown, so that they are sent again."""
        if not headers:
            self._settings.clear()
        for header in headers:
            self._settings.pop(header, None)

    def exchange(
        self, *commands: str, busy_seconds: float = 0.0, harmless: Collection[int] = ()
    ) -> list[str]:
        """Send staged settings and `commands` as one message, and return the queries' replies.

        Returning proves that the instrument took all of it, with no restart, and with no error
        but one whose number is `harmless`.
        """
        message, self._staged = [*self._staged, *commands], []
        if not (message or self.speaks_scpi):
            return []
        groups = [[each] for each in message] if self._confirms_each_command else []
        answers = []
        for group in groups or [message]:
            with self._conversation(), self._explaining(group):
                reply = self._talk.exchange(group, busy_seconds)
                answers += self._confirmed(group, reply, harmless)
        return answers

    def post(self, *commands: str, take: Callable[[list[str]], None] | None = None) -> None:
        """Like `exchange`, but without waiting, so that others can work meanwhile.

        The reply is checked, and its answers given to `take`, before anything more is sent to
        this instrument, or by `collect`. With nothing to send and no `take`, it does nothing.
        """
        if not (self._staged or commands or (take and self.speaks_scpi)):
            return
        take = take or (lambda _: None)
        if not self.can_overlap:
            take(self.exchange(*commands))
            return
        message, self._staged = [*self._staged, *commands], []
        with self._conversation():
            self.clock.attend(self.name, self.link.address, waiting=False)
            self._posted = _Posted(message, self._talk.send(message), take)

    def post_check(self) -> None:
        """Ask whether it has restarted or has an error. `collect` raises if so."""
        self.post(take=lambda _: None)

    def collect(self) -> None:
        """Wait for the reply to what was posted, if anything was."""
        if self._posted is not None:
            with self._conversation():
                return

    def query_block(
        self, query: str, *others: str, most_bytes: int, busy_seconds: float = 0.0
    ) -> tuple[bytes, list[str]]:
        """Like `exchange`, for commands whose first reply is a binary block.

        The other commands go in a second message. If that one is answered correctly, the block must
        have been read whole.
        """
        if self._staged:
            self.exchange(busy_seconds=busy_seconds)
        busy_seconds += most_bytes / _SLOWEST_BYTES_A_SECOND
        with self._conversation(), self._explaining([query]):
            block = self._talk.read_block(query, most_bytes, busy_seconds)
            # A block that lost a byte has taken in the line feed after it, so it is read again.
            if block.endswith(b"\n") and block != self._talk.read_block(
                query, most_bytes, busy_seconds
            ):
                raise ValueError("a block of another length than its header said")
        return block, self.exchange(*others)

    @contextmanager
    def confirming_each_command(self) -> Iterator[None]:
        """Send and confirm commands one by one, so that an error names the one at fault."""
        self.collect()
        self._confirms_each_command = True
        try:
            yield
        finally:
            self._confirms_each_command = False

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Turn a reply that makes no sense into an error that names the instrument."""
        try:
            yield
        except ValueError as error:
            self.link.close()
            raise InstrumentError(
                self.name,
                f"sent a garbled reply ({error}); check its cable, "
                "and that nothing else is talking to it",
            ) from None

    @cached_property
    def _talk(self) -> Conversation:
        return Conversation(self.link, self.lacks)

    def _identify(self) -> None:
        self.forget_settings()
        self._posted = None
        self.link.open()
        timeout_s = self.link.timeout_s if isinstance(self.link, VisaLink) else 0.0
        with self.parsing():
            found = self._talk.identify((self.first_reply_timeouts - 1) * timeout_s)
        accepted = [model.upper() for model in self.models]
        if found.model.upper() not in accepted or self.identity not in (None, found):
            self.link.close()
            raise InstrumentError(
                self.name,
                f"{self.link.address} answers as {found}, not as "
                f"{self.identity or self.models[0]}; correct its model or address in station.toml",
            )
        self.identity = found
        with self.parsing():
            self.greet()

    @contextmanager
    def _conversation(self) -> Iterator[None]:
        """Begins with an open link and nothing unconfirmed. After trouble, nothing is known."""
        posted, self._posted = self._posted, None
        try:
            if posted is not None:
                self.clock.attend(self.name, self.link.address, waiting=True)
                with self._explaining(posted.commands):
                    reply = self._talk.receive(posted.commands, posted.token)
                posted.take(self._confirmed(posted.commands, reply))
            if not self.link.is_open:
                self.connect()
            yield
        except BaseException:
            self.forget_settings()
            self.link.close()
            raise

    @contextmanager
    def _explaining(self, commands: Sequence[str]) -> Iterator[None]:
        """A rejected command takes the rest of its message with it, which looks like a bad link."""
        try:
            yield
        except (NoReplyError, ValueError) as trouble:
            try:
                self.connect()
            except InstrumentError:
                answers_now = False
            else:
                answers_now, error = True, self.error_at_connect
                if error and replies.error_number(error) in _COMMAND_ERRORS:
                    raise diagnosis.rejected(self.name, commands, error) from None
            if isinstance(trouble, NoReplyError) and answers_now:
                raise diagnosis.too_slow(self.name, commands) from None
            with self.parsing():
                raise

    def _confirmed(
        self, commands: Sequence[str], reply: Reply, harmless: Collection[int] = ()
    ) -> list[str]:
        # A restart drops every protection, so no later message may count on them.
        if reply.events & replies.POWER_ON_EVENT:
            raise InstrumentError(self.name, "restarted during the test; check its mains cable")
        number = replies.error_number(reply.error) if reply.error else 0
        if number in _COMMAND_ERRORS:
            raise diagnosis.rejected(self.name, commands, reply.error)
        if reply.events or (number and number not in harmless):
            error = reply.error[:200] or f"an error (event status {reply.events})"
            raise InstrumentError(
                self.name,
                f"reports {error} after {';'.join(commands) or 'a pause'!r}; "
                "check its front panel, and that nothing else is talking to it",
            )
        return reply.answers
