import pytest

from support.browsers import chromium
from support.pages import shows
from support.panels import PATIENCE_S

LISTEN = """
window.tones = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (time) {
  tones.push(this.frequency.value);
  start.call(this, time);
};
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    """Open the page on a small touch screen. It may raise no error, and ask no other host."""
    context = browser.new_context(viewport={"width": 1024, "height": 600}, has_touch=True)
    context.set_default_timeout(PATIENCE_S * 1000)
    context.add_init_script(LISTEN)
    errors, urls = [], []
    context.on("weberror", lambda error: errors.append(error.error))
    context.on("request", lambda request: urls.append(request.url))

    def open_page(panel, look="ready"):
        page = context.new_page()
        page.goto(panel.url)
        shows(page, look)
        return page

    yield open_page
    context.close()
    assert not errors
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in urls)
