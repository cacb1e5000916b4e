"""A site for work that tests no unit, with the marker and the power-down that a unit has."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from msgspec.structs import replace

from ccd_reports.store import STAGING
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig
from ccd_station.guard.markers import Marker, Markers
from ccd_station.guard.processes import rescued_if_killed
from ccd_station.site.errors import MayBeLiveError
from ccd_station.site.site import Site
from ccd_station.site.stop import signals_deferred


@contextmanager
def marked_site(
    setup: Setup, config: StationConfig, part: Part, fixture: Fixture, markers: Markers
) -> Iterator[Site]:
    """The caller holds the bench. If it dies, the marker has the next run make the bench safe."""
    with rescued_if_killed(setup), closing(Site(config, part, fixture)) as site:
        unused = setup.results / STAGING / "engineering"
        markers.place(Marker(replace(config, database=None), part, fixture, setup.results, unused))
        try:
            yield site
        finally:
            with signals_deferred():
                problems = [] if site.state == "untouched" else site.make_safe()
                if site.state == "live":
                    raise MayBeLiveError("".join(map(str, problems[-1:])))
                markers.clear()
