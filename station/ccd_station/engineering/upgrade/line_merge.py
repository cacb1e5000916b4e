"""A three-way merge of text, line by line."""

from difflib import SequenceMatcher
from typing import NamedTuple

YOURS_MARK, _BETWEEN, _SHIPPED_MARK = "<<<<<<< yours", "=======", ">>>>>>> shipped now"


class _Edit(NamedTuple):
    """The base's lines from `start` up to `end` become `lines`."""

    start: int
    end: int
    lines: list[str]
    is_yours: bool


def merge_lines(base: str, yours: str, shipped: str) -> str:
    """Both sets of changes to `base`. Where they overlap and differ, both stand between marks."""
    lines = base.splitlines()
    edits = sorted((*_edits(lines, yours, True), *_edits(lines, shipped, False)))
    merged: list[str] = []
    done = 0
    while edits:
        group = [edits.pop(0)]
        start, end = group[0][:2]
        while edits and (edits[0].start < end or edits[0].start == start):
            group.append(edits.pop(0))
            end = max(end, group[-1].end)
        sides = [
            _applied(lines, start, end, own)
            for side in (True, False)
            if (own := [edit for edit in group if edit.is_yours == side])
        ]
        merged += lines[done:start]
        if sides[0] == sides[-1]:
            merged += sides[0]
        else:
            merged += [YOURS_MARK, *sides[0], _BETWEEN, *sides[1], _SHIPPED_MARK]
        done = end
    return "".join(f"{line}\n" for line in (*merged, *lines[done:]))


def _edits(base: list[str], changed: str, is_yours: bool) -> list[_Edit]:
    lines = changed.splitlines()
    # An editor may trim or add spaces at a line's end, which is no edit.
    old, new = ([line.rstrip() for line in text] for text in (base, lines))
    matcher = SequenceMatcher(None, old, new, autojunk=False)
    return [
        _Edit(start, end, lines[first:last], is_yours)
        for kind, start, end, first, last in matcher.get_opcodes()
        if kind != "equal"
    ]


def _applied(base: list[str], start: int, end: int, edits: list[_Edit]) -> list[str]:
    lines: list[str] = []
    for edit in edits:
        lines += [*base[start : edit.start], *edit.lines]
        start = edit.end
    return lines + base[start:end]
