"""Finds every phrase that an operator can be shown."""

import ast
from collections.abc import Iterator
from pathlib import Path

from jinja2 import Environment, nodes

import ccd_station


def station_phrases() -> list[str]:
    """The first argument of each `Phrase(...)` and `tr(...)` in the package."""
    package = Path(ccd_station.__file__).parent
    texts = [text for file in sorted(package.rglob("*.py")) for text in _in_python(file)]
    for file in sorted(package.glob("*/templates/*.html")):
        template = Environment().parse(file.read_text(encoding="utf-8"))
        texts += [
            call.args[0].value
            for call in template.find_all(nodes.Call)
            if isinstance(call.node, nodes.Name) and call.node.name == "tr"
            if isinstance(call.args[0], nodes.Const)
        ]
    return list(dict.fromkeys(texts))


def questions_in(plan: Path) -> Iterator[str]:
    """The questions that a plan's source spells out."""
    for node in ast.walk(ast.parse(plan.read_bytes())):
        match node:
            case ast.Call(ast.Attribute(attr="ask" | "confirm"), [ast.Constant(str(text)), *_]):
                yield text


def _in_python(file: Path) -> Iterator[str]:
    # Babel's own extractor does not look inside f-strings.
    for node in ast.walk(ast.parse(file.read_bytes())):
        match node:
            case ast.Call(
                ast.Name("Phrase" | "tr") | ast.Attribute(attr="tr"), [ast.Constant(str(text)), *_]
            ):
                yield text
