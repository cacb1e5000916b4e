"""What a unit's serial, lot, operator and tags may hold."""

import random
import re
import unicodedata
from contextlib import suppress

from ccd_station.config.policy import Policy
from ccd_station.config.setup import Unit
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase

LONGEST_NAME, LONGEST_TAG, MOST_TAGS = 64, 256, 32
_NAMES = {
    "serial": Phrase("serial"),
    "part": Phrase("part"),
    "lot": Phrase("lot"),
    "operator": Phrase("operator"),
    "reason": Phrase("reason"),
}


def require_good_names(unit: Unit, policy: Policy, any_pattern: bool = False) -> None:
    """`any_pattern` is for a serial that the station made, and so nobody could have mis-scanned."""
    if not unit.serial:
        raise RefusedError(Phrase("The serial is empty; scan or type the chip's serial."))
    for what, text in (("serial", unit.serial), ("lot", unit.lot), ("operator", unit.operator)):
        require_plain_text(what, text, LONGEST_NAME)
    if not any_pattern and not re.fullmatch(policy.serial_pattern, unit.serial):
        raise RefusedError(_wrong_serial(unit.serial, policy))
    if len(unit.tags) > MOST_TAGS:
        raise RefusedError(f"There are {len(unit.tags)} tags; give at most {MOST_TAGS}.")
    for key, value in unit.tags.items():
        require_plain_text(f"tag {key[:LONGEST_NAME]!r}", value, LONGEST_TAG)
        if not re.fullmatch(r"\w{1,64}", key):
            raise RefusedError(f"The tag name {key[:80]!r} may hold only letters, digits and _.")


def require_plain_text(what: str, text: str, longest: int) -> None:
    what = _NAMES.get(what, what)
    if len(text) > longest:
        too_long = Phrase(
            "The {what} has {count} characters; give at most {most}.",
            what=what,
            count=len(text),
            most=longest,
        )
        raise RefusedError(too_long)
    hidden = any(unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") for c in text)
    if hidden or text != text.strip():
        unclean = Phrase(
            "The {what} {text} holds a hidden character, or a space at one end; enter it again.",
            what=what,
            text=repr(text),
        )
        raise RefusedError(unclean)


def _wrong_serial(serial: str, policy: Policy) -> Phrase:
    if example := _example(policy):
        return Phrase(
            "The serial {serial} does not fit the pattern. A right one looks like {example}. "
            "Scan it again.",
            serial=repr(serial),
            example=example,
        )
    return Phrase(
        "The serial {serial} does not fit the pattern. Scan it again.", serial=repr(serial)
    )


def _example(policy: Policy) -> str:
    """The station's own example of a serial if it fits, or else a plain one that does."""
    from rstr.xeger import Xeger

    made, maker = [], Xeger(random.Random(0), star_plus_limit=6)
    with suppress(Exception):  # It cannot follow every feature of a regular expression.
        made = [maker.xeger(policy.serial_pattern) for _ in range(200)]
    made.sort(key=lambda text: (sum(not c.isalnum() for c in text), abs(len(text) - 8)))
    candidates = (policy.serial_example, "SN0001", *made)
    fitting = (text for text in candidates if text and re.fullmatch(policy.serial_pattern, text))
    return next((text for text in fitting if text.isprintable()), "")
