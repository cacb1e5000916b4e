"""Tells an instrument that is silent from one that does not take what it was sent."""

from collections.abc import Callable, Collection, Sequence

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.conversation import COMPOUND, ERRORS, EVENTS, TOKEN
from ccd_instruments.drivers.link import Link
from ccd_instruments.errors import InstrumentError, NoReplyError

# For each feature: the messages that try it, and a test of the reply to the last.
_TRIALS: dict[str, tuple[tuple[str, ...], Callable[[str], object]]] = {
    ERRORS: ((f":{ERRORS}",), lambda reply: replies.error_number(reply) is not None),
    EVENTS: ((EVENTS,), lambda reply: replies.integer(reply) >= 0),
    TOKEN: (("*ESE 33", TOKEN), lambda reply: replies.integer(reply) == 33),
    COMPOUND: (("*ESE 36;*ESE?;*ESE?",), lambda reply: reply.replace("+", "") == "36;36"),
}


def lacking_features(
    link: Link, known: Collection[str], identify: Callable[[], None]
) -> list[str] | None:
    """Try each feature alone, on a new link. None if the instrument has stopped answering."""
    lacking: list[str] = []
    for feature, (messages, works) in _TRIALS.items():
        needless = feature == COMPOUND and {EVENTS, TOKEN} & {*known, *lacking}
        if feature in known or needless:
            continue
        try:
            identify()
        except InstrumentError:
            return None
        try:
            for message in messages:
                link.write(message)
            lacking += [] if works(link.read_line() or link.read_line()) else [feature]
        except (InstrumentError, ValueError):
            lacking.append(feature)
    link.close()
    return lacking


def explain_first_failure(
    name: str, error: InstrumentError, lacking: list[str] | None
) -> InstrumentError:
    """Why an instrument that gave its identity failed the first message after it."""
    if lacking:
        words = ["several commands in a message" if each == COMPOUND else each for each in lacking]
        quoted = ", ".join(f'"{each}"' for each in lacking)
        return InstrumentError(
            name,
            f"gives its identity, but does not take {' or '.join(words)}; add {quoted} to `lacks` "
            "in its driver or in station.toml",
        )
    if lacking is not None and isinstance(error, NoReplyError):
        return too_slow(name, [])
    return error


def rejected(name: str, commands: Sequence[str], error: str) -> InstrumentError:
    what = f"a command of {';'.join(commands)!r}" if commands[1:] else repr("".join(commands))
    which = "; `ccd-station doctor --socket-is-empty` finds which" if commands[1:] else ""
    return InstrumentError(
        name,
        f"rejected {what if commands else 'a command'} with {error[:200]}; check that its driver "
        f"suits this model and firmware{which}",
    )


def too_slow(name: str, commands: Sequence[str]) -> InstrumentError:
    return InstrumentError(
        name,
        f"did not answer {';'.join(commands) or 'a query of its status'!r} in time, though it "
        "answers now; raise its `timeout_s` in station.toml, or give it a `pause_s`",
    )
