"""The pytest entry point. It leaves every suite alone that is not a station's plan."""

from argparse import Namespace
from collections.abc import Generator
from pathlib import Path

import pytest

from ccd_station.errors import REFUSED, RefusedError, exit_after_crash
from ccd_station.session.discovery import UNIT_RUN, plan_folders


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    # Other suites have their own --serial and --config, so ours exist only near a plan.
    config = pluginmanager.get_plugin("pytestconfig")
    assert isinstance(config, pytest.Config)
    invoked = config.invocation_params
    if plan_folders([*map(str, invoked.args), ".", "testplans"], invoked.dir):
        add_options(parser)


def add_options(parser: pytest.Parser) -> None:
    group = parser.getgroup("ccd-station", "testing a chip with ccd-station")

    def add(flag: str, help: str, **details: object) -> None:
        group.addoption(f"--{flag}", dest=f"ccd_{flag}".replace("-", "_"), help=help, **details)

    add("sim", "test a simulated chip on a simulated bench", action="store_true")
    add("serial", "the chip's serial; without --sim, test it on the real bench")
    add("lot", "the chip's lot", default="")
    add("operator", "who is testing", default="")
    add("stage", "the stage of testing, which may have its own table", default="final")
    add("tag", "KEY=VALUE to keep with the record", action="append", default=[])
    add("station", "the station folder (write --station=DIR)")
    add("config", "a station.toml other than the station's own")
    add("limits", "a limit table other than the part's own")
    add("results", "the folder for records and reports")
    add("site", "the socket to use, on a bench with several", type=int)
    add("wire-trace", "print the wire traffic as it happens", action="store_true")
    add("sim-set", "NAME=VALUE: set a parameter of the simulated chip", action="append", default=[])
    add("sim-fault", "plant a defect in the simulated chip", action="append", default=[])
    add("sim-defects", "the fraction of simulated chips with a defect", type=float, default=0.0)
    add("sim-realtime", "pace the simulator by the wall clock", action="store_true")


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, None, None]:
    try:
        return (yield)
    except SystemExit:
        if _tests_a_chip(early_config.known_args_namespace):
            exit_after_crash()
        raise


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config: pytest.Config) -> Generator[None, object, object]:
    try:
        return (yield)
    except (Exception, SystemExit) as error:
        if _tests_a_chip(config.option) and not isinstance(error, pytest.UsageError):
            exit_after_crash()
        raise


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    if config.pluginmanager.has_plugin(UNIT_RUN) or config.getoption("help", False):
        return
    if not _tests_a_chip(config.option):
        if plan_folders(config.args, config.invocation_params.dir):
            config.addinivalue_line("markers", "needs(*roles): the instruments that a test needs")
        return
    from ccd_station.session.watcher_link import WatcherLink

    try:
        watcher = WatcherLink(config)
    except RefusedError as refusal:
        pytest.exit(str(refusal), REFUSED)
    from ccd_station.session.unit_run import UnitRun

    config.pluginmanager.register(UnitRun(watcher.setup, watcher))


def pytest_runtestloop(session: pytest.Session) -> None:
    if session.config.option.collectonly:
        return
    files = {str(item.path) for item in session.items if "testplans" in item.path.parts}
    for home in plan_folders(files, Path()):
        pytest.exit(
            f"This plan tests a chip. Run `pytest testplans/{home.name} --sim` to simulate one, or "
            f"`pytest testplans/{home.name} --serial=SN1` on a real bench.",
            REFUSED,
        )


def _tests_a_chip(options: Namespace) -> bool:
    return getattr(options, "ccd_sim", False) or getattr(options, "ccd_serial", None) is not None
