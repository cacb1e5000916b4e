"""A slip in a TOML file is named by its own key, in the words of someone who edits it."""

import pytest

from ccd_station.config.station import load_station_config
from ccd_station.errors import RefusedError


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            '[handler]\nprotocol = "exatron"\nbaud_rate = "9600"',
            "in handler.baud_rate: expected a whole number, but found text in quotes",
        ),
        (
            '[stages.room]\n[stages.hot]\nsoak_s = "45 s"\n[stages.cold]',
            "in stages.hot.soak_s: expected a number, but found text in quotes",
        ),
        (
            "[sites.1]\nslots = [1]\n[sites.2]\nslots = [3, 9]",
            "in sites.2.slots[1]: expected a whole number <= 8",
        ),
        ("[sites.1]\n[sites.2]\nenabeld = false", "in sites.2: unknown key `enabeld`; did you"),
        ('tables = "chamber"', "in tables: expected a list in [brackets], but found text"),
        ("int = 1", "unknown key `int`"),
        ('name =\u00a0"bench"', "column 7); retype the no-break space there"),
        ('name = "bench"\r\nfixture = “small”', "retype the left double quotation mark there"),
    ],
)
def test_the_message_names_the_key_and_the_cause(tmp_path, text, said):
    file = tmp_path / "station.toml"
    file.write_bytes(text.encode())
    with pytest.raises(RefusedError) as refusal:
        load_station_config(file)
    assert said in str(refusal.value)
