"""Finds which rows a test checks, by reading its source. No bench is needed for that."""

import ast
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ccd_reports.units import GO_NO_GO, TEXT, UnitError, parse_unit
from ccd_station.errors import suggestion
from ccd_station.limits.table import UNREADABLE, LimitTable

_LONGEST_NAME = 80


class Mention(NamedTuple):
    name: str
    # None where the source does not spell it out.
    unit: str | None
    place: str


@dataclass
class Checks:
    mentions: list[Mention] = field(default_factory=list)
    # False if the test may check rows that its source does not name.
    complete: bool = True

    @property
    def names(self) -> set[str]:
        return {mention.name for mention in self.mentions}


def scan(test: Callable[..., object]) -> Checks:
    checks = Checks()
    _scan(test, "check", {}, checks, set())
    checks.complete &= bool(checks.mentions)
    return checks


def methods_called(test: object, seen: set[object] | None = None) -> Iterator[str]:
    """As `owner.method`, by the test or by the functions that it names. The owner may be ""."""
    seen = set() if seen is None else seen
    if not inspect.isfunction(test) or (function := inspect.unwrap(test)) in seen:
        return
    seen.add(function)
    tree = _functions_in(function.__code__.co_filename).get(function.__code__.co_firstlineno)
    for node in _nodes_of(tree) if tree else ():
        if not isinstance(node, ast.Name | ast.Attribute):
            continue
        found = _resolve(node, function.__globals__)
        if not inspect.isfunction(found):
            if isinstance(node, ast.Attribute):
                owner = getattr(node.value, "attr", getattr(node.value, "id", ""))
                yield f"{owner}.{node.attr}"
        elif _is_plan_code(found, function):
            yield from methods_called(found, seen)


def _is_plan_code(helper: Callable[..., object], caller: Callable[..., object]) -> bool:
    """A method of ours, or a neighbour of the test's. Other libraries know nothing of a bench."""
    home, own = helper.__module__, Path(inspect.getfile(caller)).parents[1]
    return home.startswith("ccd_station.methods") or own in Path(inspect.getfile(helper)).parents


def disagreements(checks: list[Checks], table: LimitTable) -> Iterator[str]:
    """Each name that the plan checks and the table lacks, or has in another dimension."""
    checked = {name for each in checks for name in each.names}
    mentions = {(m.name, m.unit): m for each in checks for m in each.mentions}
    for name, unit, place in mentions.values():
        if name not in table.by_name:
            spare = table.by_name.keys() - checked
            hint = suggestion(name, spare).removeprefix("did you mean ").removesuffix("?")
            if hint in spare:
                line = table.by_name[hint][0].line
                yield f"row {line}, column name: no test checks {hint}; did you mean {name}?"
            else:
                yield (
                    f"{place} checks {name}, which has no row; add one, and set its action to "
                    "off if you do not want it"
                )
        for row in table.by_name.get(name, ()) if unit is not None else ():
            try:
                fits = parse_unit(unit or "").base == parse_unit(row.unit).base
                fits |= (unit, row.unit) == (GO_NO_GO, TEXT)  # Text, too, is given with no unit.
            except UnitError:
                fits = False
            if not fits and row.unit != UNREADABLE:
                yield (
                    f"row {row.line}, column unit: it is {row.unit or 'empty'}, but {place} "
                    f"measures {name} in {unit or 'plain numbers'}; use a unit of that kind"
                )


def _scan(
    function: object, variable: str, texts: dict[str, str], checks: Checks, seen: set[object]
) -> None:
    """`texts` are the function's parameters that its caller gave as known strings."""
    function = inspect.unwrap(getattr(function, "__func__", function))  # type: ignore[arg-type]
    if (visit := (function, variable, *texts.items())) in seen:
        return
    seen.add(visit)
    code = getattr(function, "__code__", None)
    tree = code and _functions_in(code.co_filename).get(code.co_firstlineno)
    if code is None or tree is None:
        checks.complete = False
        return
    nodes = _nodes_of(tree)
    names = [node for node in nodes if isinstance(node, ast.Name)]
    assigned = {node.id for node in names if not isinstance(node.ctx, ast.Load)}
    texts = {name: text for name, text in texts.items() if name not in assigned}
    # `check is None` and `check.due` hand it to nobody.
    kept = {node.left for node in nodes if isinstance(node, ast.Compare)}
    kept |= {node.value for node in nodes if isinstance(node, ast.Attribute)}
    uses = {node for node in names if node.id == variable and node not in kept}
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        if call.func in uses:
            uses.remove(call.func)
            _note(call, f"{Path(code.co_filename).name}:{call.lineno}", texts, checks)
        for position, argument in enumerate(call.args):
            helper = _resolve(call.func, getattr(function, "__globals__", {}))
            if (
                argument in uses
                and inspect.isfunction(helper)
                and position < helper.__code__.co_argcount
            ):
                uses.remove(argument)
                parameters = helper.__code__.co_varnames[: helper.__code__.co_argcount]
                passed = _known_texts(call, parameters, texts)
                _scan(helper, parameters[position], passed, checks, seen)
    checks.complete &= not uses


def _arguments(call: ast.Call, parameters: Sequence[str]) -> dict[str, ast.expr]:
    placed = takewhile(lambda node: not isinstance(node, ast.Starred), call.args)
    named = {keyword.arg or "": keyword.value for keyword in call.keywords}
    return {**dict(zip(parameters, placed, strict=False)), **named}


def _known_texts(
    call: ast.Call, parameters: Sequence[str], texts: dict[str, str]
) -> dict[str, str]:
    given = {name: _text(node, texts) for name, node in _arguments(call, parameters).items()}
    # The bound ends a recursion that lengthens a name at each call.
    return {name: text for name, text in given.items() if text and len(text) <= _LONGEST_NAME}


def _text(node: ast.expr | None, texts: dict[str, str]) -> str | None:
    """The string that a literal, a known parameter or an f-string of these stands for."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.Name(id=name):
            return texts.get(name)
        case ast.FormattedValue(value=inner, conversion=-1, format_spec=None):
            return _text(inner, texts)
        case ast.JoinedStr(values=values):
            parts = [_text(value, texts) for value in values]
            return None if None in parts else "".join(filter(None, parts))
    return None


def _note(call: ast.Call, place: str, texts: dict[str, str], checks: Checks) -> None:
    given = _arguments(call, ("name", "value", "unit"))
    name = _text(given.get("name"), texts)
    unit = _text(given["unit"], texts) if "unit" in given else GO_NO_GO
    if name is None:
        checks.complete = False
    else:
        checks.mentions.append(Mention(name, unit, place))


def _resolve(node: ast.expr, names: dict[str, object]) -> object:
    if isinstance(node, ast.Attribute):
        owner = _resolve(node.value, names)
        return getattr(owner, node.attr, None) if inspect.ismodule(owner) else None
    return names.get(node.id) if isinstance(node, ast.Name) else None


@cache
def _nodes_of(function: ast.FunctionDef) -> list[ast.AST]:
    return list(ast.walk(function))


@cache
def _functions_in(file: str) -> dict[int, ast.FunctionDef]:
    """By first line, which for a decorated function is that of its first decorator."""
    try:
        tree = ast.parse(Path(file).read_bytes())
    except (OSError, SyntaxError):
        return {}
    return {
        min([node.lineno, *(each.lineno for each in node.decorator_list)]): node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    }
