"""The manual's links lead somewhere, and the commands that it shows exist."""

import re
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md"))
}


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?s)```.*?```", "", PAGES[page]))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            yield page, (page.parent / file).resolve() if file else page, anchor


def test_each_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page, target, anchor in links()
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_leads_to_each_page():
    listed = {target for page, target, _ in links() if page.name == "README.md"}
    assert set(PAGES) - listed == {ROOT / "README.md"}


def test_each_command_that_is_shown_has_those_options():
    public = set((HERE / "surface.txt").read_text(encoding="utf-8").splitlines())
    shown = set()
    for text in PAGES.values():
        pattern = r"(?m)(?:^|\$ |`)(ccd-station (?:limits )?[a-z][a-z-]+)([^`\n]*)"
        for command, rest in re.findall(pattern, text):
            flags = re.findall(r" (--[a-z-]+)", rest.partition(" # ")[0])
            shown |= {command, *(f"{command} {flag}" for flag in flags if flag != "--help")}
    assert len(shown) > 50
    assert shown - public == set()
