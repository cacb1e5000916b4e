"""The Jinja environment that every HTML report shares."""

from functools import cache
from typing import TYPE_CHECKING

from markupsafe import Markup

from ccd_reports.units import engineering, window

if TYPE_CHECKING:
    from jinja2 import Environment


@cache
def environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined  # A runner seldom needs it.

    from ccd_reports.template_cache import template_cache

    pages = Environment(
        loader=PackageLoader("ccd_reports", encoding="utf-8"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=template_cache(),
    )
    pages.globals.update(engineering=engineering, window=window)
    pages.filters.update(css_string=_css_string)
    return pages


def _css_string(text: str) -> Markup:
    """HTML's escapes mean nothing inside a style sheet, which has its own."""
    escaped = "".join(c if c.isalnum() else f"\\{ord(c):06x}" for c in text)
    return Markup(f'"{escaped}"')
