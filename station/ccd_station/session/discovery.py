"""How pytest finds a station's plans and plugins. Every suite imports this, so it stays light."""

from collections.abc import Iterable
from pathlib import Path

# The names under which the plugin of a unit, and that of `ccd-station shell`, are registered.
UNIT_RUN, SHELL = "ccd-station-unit", "ccd-station-shell"


def plan_folders(arguments: Iterable[str], start: Path) -> list[Path]:
    """The parts' folders that pytest's path arguments lie in or hold."""
    found = set()
    for argument in arguments:
        try:
            path = (start / argument.partition("::")[0]).resolve()
            homes = [*path.iterdir()] if path.name == "testplans" else [path, *path.parents]
            found |= {
                h for h in homes if h.parent.name == "testplans" and (h / "part.toml").exists()
            }
        except (OSError, ValueError):
            continue  # An option's value need not be a path.
    return sorted(found)
