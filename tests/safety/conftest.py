import pytest
from campaigns.faults.workshop import Workshop

from ccd_station.config.folder import StationFolder
from ccd_station.limits.reader import read_table


@pytest.fixture
def shop():
    """Two of the TDA9962's tests, in sessions that run in this process."""
    folder = StationFolder.starter()
    with Workshop(folder.root, "tda9962") as made:
        table = read_table(folder.limits / "tda9962.csv", folder.load_part("tda9962")[0].pins)
        made.shorten([*table.by_name["supply_current"], table.by_name["ofd_impedance"][0]])
        yield made
