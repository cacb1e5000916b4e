"""A sentence that is put into a language only when it is shown."""

import re
from collections.abc import Mapping

from msgspec import Struct

PLACEHOLDER = re.compile(r"\{(\w+)\}")


class Phrase(str):
    """It is the English text, and remembers the template and values that made it."""

    template: str
    values: Mapping[str, object]

    def __new__(cls, template: str, /, **values: object) -> "Phrase":
        phrase = super().__new__(cls, fill(template, values))
        phrase.template, phrase.values = template, values
        return phrase


def fill(template: str, values: Mapping[str, object]) -> str:
    """Unlike `str.format`, this leaves alone any other braces in a catalogue's or a plan's text."""
    return PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), template)


def message_of(error: BaseException) -> str:
    """Like `str(error)`, except that a phrase stays a phrase."""
    return error.args[0] if error.args and isinstance(error.args[0], Phrase) else str(error)


class Packed(Struct, frozen=True):
    """A phrase in a form that JSON can hold."""

    template: str
    values: "dict[str, str | Packed]"


def pack(text: object) -> str | Packed:
    if isinstance(text, Phrase):
        return Packed(text.template, {name: pack(value) for name, value in text.values.items()})
    return str(text)


def unpack(text: str | Packed) -> str:
    if isinstance(text, Packed):
        return Phrase(text.template, **{name: unpack(each) for name, each in text.values.items()})
    return text
