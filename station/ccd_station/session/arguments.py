"""The arguments with which the station itself starts pytest."""

from pathlib import Path

from ccd_station.config.setup import Setup

# The station's own ini file, so that no `addopts` can change what production runs.
_INI = Path(__file__).parents[1] / "templates" / "pytest.ini"


def pytest_arguments(setup: Setup, html_log: bool = True) -> list[str]:
    return [
        str(setup.folder.plans / setup.part),
        *(f"--config-file={_INI}", f"--rootdir={setup.station}", f"--confcutdir={setup.station}"),
        *("--disable-plugin-autoload", "-p", "no:cacheprovider", "-qq", "--no-summary"),
        *("-p", "pytest_metadata.plugin", "-p", "pytest_html.plugin") * html_log,
    ]
