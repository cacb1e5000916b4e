"""`ccd-station pin`."""

import sys

import typer

from ccd_station.errors import RefusedError
from ccd_station.production.pin import hash_pin


def pin() -> None:
    """Set up the line lead's PIN.

    It asks for a PIN and prints a line with its hash. Put that line under [policy] in station.toml.
    """
    if sys.stdin.isatty():
        text = typer.prompt("The lead's PIN", hide_input=True, confirmation_prompt=True, err=True)
    else:
        text = sys.stdin.readline().strip()
    if not (text.isascii() and text.isalnum() and 4 <= len(text) <= 64):
        raise RefusedError("A PIN has 4 to 64 digits or letters from A to Z; choose another.")
    print(f'lead_pin_hash = "{hash_pin(text)}"')


def register(app: typer.Typer) -> None:
    app.command()(pin)
