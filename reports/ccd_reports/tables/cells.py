"""What a cell of a table can hold."""

import re
from decimal import Decimal
from typing import NamedTuple


class TableError(ValueError):
    """A file or a cell cannot be read. The message gives the cause and the remedy."""


class Unusable(NamedTuple):
    """A cell that holds no value, with the cause and the remedy."""

    problem: str


Cell = str | Decimal | Unusable


def usable(cell: Cell) -> str | Decimal:
    if isinstance(cell, Unusable):
        raise TableError(cell.problem)
    return cell


def text_of(cell: Cell) -> str:
    value = usable(cell)
    return f"{value.normalize():f}" if isinstance(value, Decimal) else value


def cleaned(text: str) -> str:
    return re.sub("[\u200b\u200e\u200f\ufeff]", "", text).replace("\u00a0", " ").strip()
