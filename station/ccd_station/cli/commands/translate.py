"""`ccd-station translate`."""

import io
import re
from collections.abc import Iterator
from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup
from ccd_station.errors import RefusedError


def translate(
    language: Annotated[str, typer.Argument(help="Its code, such as vi, pt_BR or zh_Hans.")],
    station: options.Station = None,
) -> None:
    """Start or update a translation of the operator's texts.

    It writes languages/LANGUAGE.po, for you to fill in with a text editor or Poedit.
    """
    from babel.messages import Catalog
    from babel.messages.pofile import write_po

    from ccd_reports.durable import write_atomically
    from ccd_station.language.extraction import station_phrases
    from ccd_station.language.translator import Translator, languages, own_catalogues

    if not re.fullmatch(r"[a-z]{2,3}(_[A-Za-z0-9]{2,8}){0,2}", language):
        raise RefusedError(f"{language[:32]!r} is not a language's code; write it as vi or pt_BR")
    folder = StationFolder.locate(station, or_starter=False)
    known = Translator(folder.root, language).texts if language in languages(folder.root) else {}
    catalogue = Catalog()
    texts = dict.fromkeys((*station_phrases(), *plan_texts(folder), *known))
    for text in texts:
        catalogue.add(text, known.get(text, ""))
    file, data = own_catalogues(folder.root) / f"{language}.po", io.BytesIO()
    write_po(data, catalogue, width=0, omit_header=True)
    try:
        write_atomically(file, data.getvalue())
    except OSError as error:
        raise RefusedError(f"{file}: cannot be written ({error.strerror}); check it") from None
    print(f"{file}: {len(texts) - len(known)} of {len(texts)} texts have no translation yet.")


def plan_texts(folder: StationFolder) -> Iterator[str]:
    """What a station's own files show an operator: bins, steps, questions and failed rows."""
    from ccd_station.language.extraction import questions_in
    from ccd_station.limits.reader import read_bins
    from ccd_station.runner.in_process import load_plan

    for entry in read_bins(folder.limits):
        yield from filter(None, (entry.name, entry.instruction))
    for part in folder.parts_for(Setup.resolve(None, station=folder.root, sim=True).load_config()):
        plan = load_plan(Setup.resolve(part, station=folder.root, sim=True))
        yield from (test.title.removesuffix(f" [{test.case}]") for test in plan.tests)
        for file in sorted((folder.plans / part).glob("*.py")):
            yield from questions_in(file)
        for row in plan.table.rows:
            if row.action == "judge":
                yield row.description or row.name
                # A corner such as `rising` is a word. One such as `3.3V` or `bit0` is a label.
                yield from re.findall(r"^[a-z]+$", row.corner)


def register(app: typer.Typer) -> None:
    app.command()(translate)
