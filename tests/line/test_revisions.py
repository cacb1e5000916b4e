"""With a database, a revision means one table across the line."""

import pytest
from msgspec.structs import replace

from ccd_reports.database.connection import connect
from ccd_reports.database.sending import send_folders
from ccd_reports.store import Store
from ccd_station.config.line import DatabaseConfig
from ccd_station.config.setup import Setup
from ccd_station.config.station import SimulatorConfig, StationConfig
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import parse_table
from ccd_station.limits.revisions import Release
from ccd_station.line.services import Line
from support.records import make_record, seal


def test_a_second_station_may_not_give_a_revision_other_limits(station, url):
    def table(row, name="tda9962.csv"):
        return parse_table(station.root / name, f"name,low,high,unit,revision\n{row}\n".encode())

    first, store = table("a,0,1,V,A"), Store(station.root / "first")
    names = {"limits_file": "tda9962.csv", "limits_sha256": first.sha256, "limits_revision": "A"}
    seal(store.root, make_record("SN1", {"a": 0.5}, station="bench-1", **names))
    store.keep_table(first.source, ".csv")
    with connect(url, create=True) as connection:
        send_folders(connection, list(store.attempt_folders()), lambda _: None)

    setup = Setup.resolve("tda9962", station=station.root)
    config = StationConfig(database=DatabaseConfig(url))
    line = Line(setup, config)
    station.callback(line.close)
    with pytest.raises(RefusedError, match=r"revision A is already in use .* by bench-1"):
        line.admit_table(Release.of(table("a,0,2,V,A")))
    for same in (table("a,0,1000,mV,A"), table("a,0,2,V,B"), table("a,0,2,V,A", "tda9962.hot.csv")):
        assert line.admit_table(Release.of(same)) == []

    simulated = Line(setup, replace(config, simulator=SimulatorConfig("127.0.0.1:1")))
    station.callback(simulated.close)
    assert simulated.admit_table(Release.of(table("a,0,2,V,A"))) == []
