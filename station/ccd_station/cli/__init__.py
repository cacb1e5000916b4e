"""The `ccd-station` command."""

from ccd_station.errors import exit_after_crash


def main() -> None:
    try:
        from ccd_station.cli.app import run_app  # Here, as a broken installation is a crash too.

        run_app()
    except Exception:
        exit_after_crash()
