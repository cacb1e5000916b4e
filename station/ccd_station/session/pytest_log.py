"""Has pytest-html write its page to us, for the report that is sealed with the record."""

import html
import tempfile
from pathlib import Path
from typing import Any

import pytest

# The keyword of a test that failed through no fault of the chip. The log calls that an error.
NO_VERDICT = "ccd-station: no verdict"


class PytestLog:
    def __init__(self, config: pytest.Config) -> None:
        self.page: str | None = None
        self._config = config
        self._users_file = config.getoption("htmlpath", None)
        config.option.htmlpath = self._users_file or str(Path(tempfile.gettempdir(), "unused.html"))
        config.option.self_contained_html = True

    def capture(self) -> None:
        """Call once pytest-html is configured. Its path is fixed by then, but ours is not known."""
        for plugin in self._config.pluginmanager.get_plugins():
            if type(plugin).__name__ == "SelfContainedReport":
                self._writer, self._write = plugin, plugin._write_report
                plugin._write_report = self._keep

    def silence(self) -> None:
        """Keep pytest-html from announcing a file that it did not write."""
        if hasattr(self, "_writer") and not self._users_file:
            self._config.pluginmanager.unregister(self._writer)

    @pytest.hookimpl(optionalhook=True)
    def pytest_html_report_title(self, report: Any) -> None:
        self._counts = report.outcomes
        # The environment table would tell a customer of this computer's paths and packages.
        report.set_data("environment", {})

    @pytest.hookimpl(optionalhook=True)
    def pytest_html_results_table_row(self, report: pytest.TestReport, cells: list[str]) -> None:
        cells[1] = f'<td class="col-testId">{html.escape(report.nodeid)}</td>'
        if report.when == "call" and NO_VERDICT in report.keywords:
            cells[0] = '<td class="col-result">Error</td>'
            self._counts["failed"]["value"] -= 1
            self._counts["error"]["value"] += 1

    def _keep(self, page: str) -> None:
        self.page = page
        if self._users_file:
            self._write(page)
