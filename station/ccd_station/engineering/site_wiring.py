"""How the fixtures of several sites are joined to the instruments that they share."""

from collections.abc import Iterator

from ccd_station.config.fixture import Fixture
from ccd_station.config.sites import joins_scope_group
from ccd_station.config.station import StationConfig
from ccd_station.engineering.wiring import Section


def site_sections(config: StationConfig, fixture: Fixture) -> Iterator[Section]:
    if not config.sites:
        return
    text = (
        "Build one fixture for each site. Its own instruments go by the names that the tables "
        "above use."
    )
    if fixture.router == "matrix":
        text += " Join the like rows of all sites' cards to each other, and to the shared meters."
    if any(map(joins_scope_group, fixture.chain)):
        text += (
            " Join each scope probe, digital channel and generator output to the same point of "
            "every fixture, on the instrument's side of the switch that the chain works. Those "
            "switches, and those of the scope's D14 and D15, must be open whenever their outputs "
            "are not set, also as the fixture gets its own power. The longer wiring must still "
            "meet each budget."
        )
    rows = [
        (
            f"{key}{'' if site.enabled else ' (off)'}",
            site.adapter,
            " and ".join(map(str, site.slots)),
            ", ".join(
                " at ".join(filter(None, (name, entry.address)))
                for name, entry in site.instruments.items()
            ),
        )
        for key, site in sorted(config.sites.items())
    ]
    yield Section("Sites", text, ("Site", "Adapter", "Switch slots", "Own instruments"), rows)
