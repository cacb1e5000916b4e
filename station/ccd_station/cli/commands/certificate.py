"""`ccd-station certificate`."""

from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options, sources
from ccd_station.errors import RefusedError

_STATES = ("conforming", "rejected", "unfinished")


def certificate(
    source: sources.Sources,
    lot: Annotated[str, typer.Option(help="The lot that is shipped.")],
    out: Annotated[Path, typer.Option(help="The HTML page to write.")],
    part: Annotated[str | None, typer.Option(help="The part, if the lot has several.")] = None,
    stage: Annotated[
        list[str] | None,
        typer.Option(help="A stage that every unit must have passed. May repeat. Default: all."),
    ] = None,
    customer: Annotated[str, typer.Option(help="Printed in the heading.")] = "",
    order: Annotated[str, typer.Option(help="The order number, printed in the heading.")] = "",
    as_json: options.AsJson = False,
    serials_per_lot: sources.SerialsPerLot = None,
) -> None:
    """Write a lot's certificate of conformance, as a printable page."""
    from ccd_reports.certificate.page import write_certificate
    from ccd_reports.certificate.shipment import shipment_of
    from ccd_reports.exporting import require_replaceable
    from ccd_reports.sources.report_files import report_files
    from ccd_station.cli.progress import console

    if out.suffix.lower() == ".pdf":
        raise RefusedError(f"{out}: the certificate is HTML; name it .html, and print that to PDF")
    require_replaceable(out, [*source])
    rows = sources.load_rows(source, part=[part] if part else None, serials_per_lot=serials_per_lot)
    if rows.attrs["problems"]:
        raise RefusedError(
            "No certificate was written, as a file that was not read in full could hide a failure; "
            "restore the files named above, or move them out of the source"
        )
    if rows.attrs["remarks"]:
        raise RefusedError(
            "No certificate was written, as what was assumed above could certify the wrong chip; "
            "give only files whose parts have ids of their own, such as serials or coordinates"
        )
    shipment = shipment_of(rows, lot, stage or [])
    write_certificate(shipment, report_files(source), {"Customer": customer, "Order": order}, out)
    serials = {state: shipment.serials(state) for state in _STATES}
    if as_json:
        facts = {"part": shipment.part, "lot": lot, "run_type": shipment.run_type}
        sources.print_json(facts | {"stages": shipment.stages, "file": str(out)} | serials)
    else:
        counts = ", ".join(f"{len(serials[state]):,} {state}" for state in _STATES)
        console().print(f"Lot {lot} of {shipment.part}: {counts}.\nCertificate: {out.absolute()}")


def register(app: typer.Typer) -> None:
    app.command()(certificate)
