"""Gettext catalogues: ours, and a station's own in its `languages` folder, which win."""

import io
import re
from pathlib import Path

from babel import Locale, UnknownLocaleError
from babel.messages import Catalog
from babel.messages.pofile import PoFileError, read_po

from ccd_reports.tables.text import unicode_text
from ccd_station.config.toml_file import LARGEST_BYTES, read_limited
from ccd_station.errors import RefusedError, suggestion
from ccd_station.language.phrase import PLACEHOLDER, Phrase, fill

ENGLISH = "en"
BUILT_IN = Path(__file__).parent / "catalogues"
_LINE = re.compile(r'|#.*|(msg[\w\[\]]+\s+)?".*"')


def own_catalogues(station: Path) -> Path:
    return station / "languages"


def languages(station: Path) -> dict[str, str]:
    """Each language's code, and its name for itself."""
    files = [*BUILT_IN.glob("*.po"), *own_catalogues(station).glob("[!.]*.po")]
    return {code: _own_name(code) for code in (ENGLISH, *sorted(file.stem for file in files))}


class Translator:
    def __init__(self, station: Path, code: str) -> None:
        if code not in (known := languages(station)):
            raise RefusedError(
                f"{own_catalogues(station)}: there is no language {code[:32]!r}; "
                + suggestion(code, known)
            )
        self.code = code
        self.texts: dict[str, str] = {}
        for folder in (BUILT_IN / "plans", BUILT_IN, own_catalogues(station)):
            if (file := folder / f"{code}.po").exists():
                self.texts |= _read(file)

    def __call__(self, text: str, /, **values: object) -> str:
        """Text that no catalogue has stays as it is. Of the values, only phrases are translated."""
        if isinstance(text, Phrase):
            values = dict(text.values)
            text = text.template
        shown = {name: self(v) if isinstance(v, Phrase) else v for name, v in values.items()}
        return fill(self.texts.get(text, text), shown)


def _own_name(code: str) -> str:
    try:
        name = Locale.parse(code.replace("-", "_")).display_name or code
    except (ValueError, UnknownLocaleError):
        return code
    return name[0].upper() + name[1:]


def _parse(file: Path) -> Catalog:
    data = read_limited(file, LARGEST_BYTES)
    try:
        text = unicode_text(data)
    except UnicodeDecodeError:
        raise RefusedError(f"{file}: not UTF-8; save the file as UTF-8") from None
    lines = list(io.StringIO(text, newline=None))
    # Babel takes any first and last character for the quotes, and would lose a letter at each end.
    wrong = next((n for n, line in enumerate(lines) if not _LINE.fullmatch(line.strip())), None)
    if wrong is None:
        try:
            return read_po(io.StringIO("".join(lines)), abort_invalid=True)
        except PoFileError as error:
            wrong = error.lineno
        except (ValueError, LookupError) as error:
            raise RefusedError(f"{file}: its header is wrong ({error}); remove it") from None
    raise RefusedError(
        f'{file}: line {wrong + 1}: not a catalogue entry; write msgid "English" and on the next '
        'line msgstr "yours", in straight quotes'
    )


def _read(file: Path) -> dict[str, str]:
    texts = {}
    for entry in _parse(file):
        english, own = entry.id, entry.string
        if isinstance(english, str) and isinstance(own, str) and english and own.strip():
            if set(PLACEHOLDER.findall(own)) != set(wanted := PLACEHOLDER.findall(english)):
                names = ", ".join(f"{{{name}}}" for name in wanted) or "none"
                raise RefusedError(
                    f"{file}: line {entry.lineno}: the names in braces differ from the English; "
                    f"use exactly these: {names}"
                )
            if not entry.fuzzy:
                texts[english] = own
    return texts
