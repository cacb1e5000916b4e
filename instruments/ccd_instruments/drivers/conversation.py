"""SCPI messages, each with the best proof that the instrument allows that its reply is fresh."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.link import Link

COMPOUND, TOKEN, EVENTS, ERRORS = "compound", "*ESE?", "*ESR?", "SYST:ERR?"
FEATURES = (ERRORS, EVENTS, TOKEN, COMPOUND)
"""What an instrument may lack: three queries, and several commands in one message."""

# A message ends by storing a token in the event-enable mask and reading it back, so a reply
# proves which message it answers. Tokens use only the bits that every instrument keeps.
_TOKENS = [mask for mask in range(1, 256) if not mask & 0b0100_0010]
_COMMAND_ERROR_EVENT, _UNQUEUED_COMMAND_ERROR = 32, '-100,"Command error"'
_MOST_STRAY_LINES, _MOST_BLANK_LINES = 8, 3


class Reply(NamedTuple):
    answers: list[str]
    # The event status register, and the oldest entry of the error queue if it has one.
    events: int = 0
    error: str = ""


class Conversation:
    """A reply that is not the expected one raises ValueError."""

    def __init__(self, link: Link, lacks: Collection[str]) -> None:
        self._link = link
        # The event-enable mask is a part of the event status register.
        self._has_token = TOKEN not in lacks and EVENTS not in lacks
        self.is_compound = self._has_token and COMPOUND not in lacks
        self._status = [query for query in (EVENTS, ERRORS) if query not in lacks]
        self._tokens = itertools.cycle(_TOKENS)
        self._identity = self._last_line = ""
        # The trouble that the status register showed when it was last cleared.
        self.found_events = 0

    def identify(self, extra_seconds: float) -> replies.Identity:
        """Ask `*IDN?` alone, which any instrument takes. Pass over greetings and old replies."""
        self._link.write("*IDN?")
        for _ in range(_MOST_STRAY_LINES):
            self._identity = self._last_line = self._read(extra_seconds)
            if found := replies.identity(self._identity):
                return found
        raise ValueError(f"{self._identity[:80]!r} is no identity")

    def ask_alone(self, query: str) -> str:
        """A query with no proof, for an instrument that may not yet be speaking SCPI."""
        self._link.write(query)
        return self._read_new(0.0)

    def clear(self) -> str:
        """Empty the status and the error queue, and return the oldest error, if there was one."""
        first = self.exchange([])
        self.found_events = first.events
        error = first.error or _UNQUEUED_COMMAND_ERROR * bool(first.events & _COMMAND_ERROR_EVENT)
        if self._status and (reply := self.exchange(["*CLS"])).error:
            raise ValueError(f"*CLS leaves the error {reply.error[:80]}")
        return error

    def exchange(self, commands: Sequence[str], busy_seconds: float = 0.0) -> Reply:
        if self.is_compound:
            return self.receive(commands, self.send(commands), busy_seconds)
        answers: list[str] = []
        for group in _one_query_each(commands):
            reply = self._exchange_singly(group, busy_seconds)
            answers += reply.answers
            if reply.error or reply.events:
                return reply._replace(answers=answers)
        return Reply(answers)

    def send(self, commands: Sequence[str]) -> int:
        """Send one compound message, and return the token that its reply must end with."""
        token = next(self._tokens)
        message = ";".join(map(_rooted, (*commands, *self._status)))
        self._link.write(f"{message};*ESE {token};*ESE?")
        return token

    def receive(self, commands: Sequence[str], token: int, busy_seconds: float = 0.0) -> Reply:
        line = self._read_new(busy_seconds)
        *fields, echo = replies.split_replies(line)
        count = _count_queries(commands) + len(self._status)
        if len(fields) != count or replies.integer(echo) != token:
            raise ValueError(f"{line[:80]!r} does not answer what was asked")
        return _reply(fields, self._status)

    def read_block(self, query: str, most_bytes: int, busy_seconds: float) -> bytes:
        """The query goes alone: no instrument is known to answer another after a block."""
        self._link.write(_rooted(query))
        return self._link.read_block(most_bytes, busy_seconds, b"")

    def _exchange_singly(self, commands: Sequence[str], busy_seconds: float) -> Reply:
        """One command a message, up to a last query whose answer is known beforehand.

        That is a token, or failing that the identity. A line too many makes it come late.
        """
        expected, proof = self._identity, ["*IDN?"]
        if self._has_token:
            expected = str(next(self._tokens))
            proof = [f"*ESE {expected}", TOKEN]
        # An entry of the error queue looks like nothing else, so it goes beside the answer.
        status, lines = self._status[::-1], []
        for command in (*commands, *status, *proof):
            self._link.write(_rooted(command))
            if _count_queries([command]):
                lines.append(self._read(busy_seconds))
        if late := lines[-1].removeprefix("+") != expected:
            if not _repeats([self._last_line, *lines]):
                raise ValueError(f"{lines[-1][:80]!r} does not answer what was asked")
            lines.append(self._read(busy_seconds))
        before, self._last_line = self._last_line, lines[-1]
        readings = _without_a_repeat(before, lines) if late else {tuple(lines)}
        if ERRORS in status:
            readings = {each for each in readings if each.count(each[-len(status) - 1]) == 1}
        if lines[-1].removeprefix("+") != expected or len(readings) != 1:
            raise ValueError(f"{' | '.join(lines)[:120]!r} does not answer what was asked")
        return _reply(readings.pop()[:-1], status)

    def _read_new(self, busy_seconds: float) -> str:
        line = self._read(busy_seconds)
        self._last_line = self._read(busy_seconds) if line == self._last_line else line
        return self._last_line

    def _read(self, busy_seconds: float) -> str:
        for _ in range(_MOST_BLANK_LINES):
            if line := self._link.read_line(busy_seconds):
                return line
        raise ValueError("it sends blank lines")


def _rooted(command: str) -> str:
    return command if command.startswith(("*", ":")) else f":{command}"


def _count_queries(commands: Sequence[str]) -> int:
    parts = (part for command in commands for part in replies.split_replies(command))
    return sum("?" in part.partition(" ")[0] for part in parts)


def _one_query_each(commands: Sequence[str]) -> Iterator[list[str]]:
    group: list[str] = []
    for command in (part for each in commands for part in replies.split_replies(each)):
        if _count_queries([*group, command]) > 1:
            yield group
            group = []
        group.append(command)
    yield group


def _repeats(lines: Sequence[str]) -> list[int]:
    return [n for n, (line, following) in enumerate(itertools.pairwise(lines)) if line == following]


def _without_a_repeat(before: str, lines: list[str]) -> set[tuple[str, ...]]:
    """Each way to read lines of which one came twice."""
    return {(*lines[:n], *lines[n + 1 :]) for n in _repeats([before, *lines])}


def _reply(fields: Sequence[str], status: Sequence[str]) -> Reply:
    count = len(fields) - len(status)
    found = dict(zip(status, fields[count:], strict=True))
    error = found[ERRORS] if ERRORS in found and replies.error_number(found[ERRORS]) else ""
    events = replies.integer(found.get(EVENTS, "0")) & replies.TROUBLE_EVENTS
    # With a queue, that tells of errors. An event may be left from one that it has given already.
    events &= replies.POWER_ON_EVENT if ERRORS in found else events
    return Reply(list(fields[:count]), events, error)
