"""Our catalogues, and a factory's own."""

import csv
import shutil

import pytest

from ccd_reports.store import Sealed
from ccd_station.cli.commands.translate import plan_texts
from ccd_station.config.folder import StationFolder
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.names import require_good_names
from ccd_station.language.extraction import station_phrases
from ccd_station.language.phrase import Phrase, message_of
from ccd_station.language.translator import Translator, languages
from ccd_station.production.admission import Admitted
from ccd_station.production.unit_result import UnitResult
from support.attempts import attempt, reading
from support.prompts import QUESTION, asking_plan

STARTER = StationFolder.starter()
ENTRY = 'msgid "Tray {number}"\nmsgstr "Khay số {number}"\n'


def catalogue(root, data, code="vi"):
    (root / "languages").mkdir()
    (root / "languages" / f"{code}.po").write_bytes(data)
    return Translator(root, code)


def test_our_catalogues_hold_every_phrase_and_all_that_the_shipped_parts_show():
    wanted = {*station_phrases(), *plan_texts(STARTER)}
    for table in STARTER.limits.glob("*/*.csv"):  # Those of the smaller benches.
        with table.open(encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["action"] in ("", "judge")]
        wanted |= {row["description"] for row in rows}
    assert {"Safe to remove", "Leakage", "Contact test", "Supply currents", "rising"} < wanted
    for code in ("es", "zh_Hans"):
        assert wanted - Translator(STARTER.root, code).texts.keys() == set()


def test_a_failure_is_told_wholly_in_the_operator_s_language(tmp_path):
    failed = reading(value=2.0, description="Rise time", pin="V1", corner="fastest")
    result = UnitResult.of(Sealed(attempt("SN1", failed), tmp_path), Admitted(Unit("SN1")))
    shown = Translator(STARTER.root, "zh_Hans")(result.details[0])
    assert shown == "上升时间（V1，最快） 偏高：2 V，上限 1.5 V"


def test_a_refusal_is_translated_and_a_serial_is_never_translated():
    tr = Translator(STARTER.root, "es")
    with pytest.raises(RefusedError) as refusal:
        require_good_names(Unit("a {b}"), Policy())
    assert tr(message_of(refusal.value)).startswith("El número de serie 'a {b}' no sigue")
    warning = Phrase("{serial} already passed, on {when}.", serial="PASS", when="{serial}")
    assert tr(warning) == "PASS ya pasó la prueba el {serial}."


def test_a_factory_adds_a_language_and_keeps_its_work_when_it_updates_it(station):
    asking_plan(station)
    for other in set(station.folder.parts) - {"tda9962"}:
        shutil.rmtree(station.folder.plans / other)
    assert station.cli("translate", "vi").status == 0
    station.replace("languages/vi.po", 'msgid "Tray {number}"\nmsgstr ""\n', ENTRY)
    assert station.cli("translate", "vi").status == 0
    tr = Translator(station.root, "vi")
    assert (tr("Tray {number}", number=3), tr("Stop")) == ("Khay số 3", "Stop")
    assert languages(station.root)["vi"] == "Tiếng Việt"
    written = (station.root / "languages/vi.po").read_text(encoding="utf-8")
    assert all(f'msgid "{text}"' in written for text in ("Analog level", "Lamp", QUESTION))


def test_a_factory_s_wording_wins_over_ours(tmp_path):
    tr = catalogue(tmp_path, b'msgid "Stop"\nmsgstr "Alto"\n', "es")
    assert (tr("Stop"), tr("Start")) == ("Alto", "Iniciar")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_catalogue_reads_as_editors_save_it(tmp_path, encoding, newline):
    tr = catalogue(tmp_path, ENTRY.replace("\n", newline).encode(encoding))
    assert tr("Tray {number}", number=3) == "Khay số 3"


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (ENTRY.replace("số {number}", "{so}").encode(), "line 1: .* use exactly these: {number}"),
        ('msgid "Yes"\nmsgstr "Sí"\n'.encode("latin-1"), "save the file as UTF-8"),
        (b'msgid "Yes"\nmsgstr "Co"\nStop = Dung\n', "line 3: not a catalogue entry"),
        (b'msgid "Stop"\nmsgstr Dung\n', "line 2: not a catalogue entry"),
        (b'msgid "Stop"\nmsgstr "Dung', "line 2: not a catalogue entry"),
    ],
)
def test_a_bad_catalogue_names_its_line(tmp_path, data, complaint):
    with pytest.raises(RefusedError, match=f"vi.po: .*{complaint}"):
        catalogue(tmp_path, data)
