"""The operator's hands and eyes on the panel's page."""

import time

from playwright.sync_api import expect

from support.panels import PATIENCE_S

expect.set_options(timeout=PATIENCE_S * 1000)
# Longer than the page takes keys for one scan.
BETWEEN_SCANS_S = 0.5


def shows(page, look, *texts):
    has_look = f'body[data-look="{look}"]:not(.starting)'
    page.wait_for_selector(has_look)
    # The look may still be that of the chip before, so each text must come with it.
    for text in texts:
        expect(page.locator(f"{has_look} #stage")).to_contain_text(text)


def scan(page, text, end="Enter"):
    time.sleep(BETWEEN_SCANS_S)
    page.keyboard.type(text)
    page.keyboard.press(end)


def tap(page, name):
    page.get_by_role("button", name=name, exact=True).tap()


def assert_fits(page):
    for size in ({"width": 1920, "height": 1080}, {"width": 1024, "height": 600}):
        page.set_viewport_size(size)
        overflowing = page.evaluate(
            """[...document.querySelectorAll("html, #stage, .news, #top, footer, dialog[open]")]
            .filter((e) => e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 1)
            .map((e) => e.id || e.tagName)"""
        )
        assert overflowing == []
