import os

import pytest
from hypothesis import settings
from postgres import Postgres, programs

from support.stations import Station

collect_ignore = ["promises/stored", *["windows"] * (os.name != "nt")]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def private_state(tmp_path_factory, monkeypatch):
    """Locks and markers of one test never meet those of another, or of a real station."""
    monkeypatch.setenv("CCD_STATION_STATE", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path / "station") as made:
        yield made


@pytest.fixture(scope="session")
def postgres():
    if programs() is None:
        pytest.skip("PostgreSQL is not installed")
    with Postgres() as server:
        yield server


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report
