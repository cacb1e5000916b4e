"""A plan's questions, in the terminal and under plain pytest."""

import pytest

from support.prompts import ASKING_TABLE, QUESTION, asking_plan


@pytest.fixture
def asking(station):
    asking_plan(station)
    return station


def answers(record):
    return [(event.message, event.source) for event in record.events if event.kind == "answer"]


def test_answers_judge_the_unit_and_a_stray_line_is_no_answer(asking):
    lines = "SN1\nSN9\n\ny\nSN2\nNo\n"
    run = asking.cli("run", "--sim", "--part", "tda9962", "--operator", "op7", stdin=lines)
    assert [(r.serial, r.verdict) for r in run.records] == [("SN1", "PASS"), ("SN2", "FAIL")]
    assert [answers(r) for r in run.records] == [
        [(f"{QUESTION} Yes", "op7")],
        [(f"{QUESTION} No", "op7")],
    ]
    assert QUESTION in run.output and "lamp.svg" in run.output


def test_a_plan_cannot_pass_by_catching_a_question_that_nobody_answered(station):
    plan = """
    def test_lamp(dut, check, operator):
        check("lamp", True)
        try:
            operator.ask("Is it lit?")
        except BaseException:
            pass
    """
    station.short_plan(plan, ASKING_TABLE)
    record = station.run().record
    assert (record.verdict, record.bench_state) == ("ABORTED", "safe")
    assert record.reason == "Nobody was there to answer: Is it lit?"


def test_no_to_a_confirmation_stops_the_unit_without_blaming_the_chip(station):
    plan = """
    def test_lamp(dut, check, operator):
        operator.confirm("Is the probe on OFDOUT?")
        check("lamp", False)
    """
    station.short_plan(plan, ASKING_TABLE)
    run = station.cli("run", "--sim", "--part", "tda9962", "--serial", "SN1", stdin="n\n")
    assert (run.record.verdict, run.record.measurements) == ("ABORTED", ())


def test_a_missing_picture_is_the_plan_s_fault(asking):
    (asking.root / "testplans/tda9962/lamp.svg").unlink()
    record = asking.run().record
    assert record.verdict == "ERROR"
    assert "there is no picture lamp.svg; put it in" in record.reason


def test_bare_pytest_asks_on_the_console(asking):
    run = asking.pytest("testplans/tda9962", "--sim", stdin="what\ny\n")
    assert run.record.verdict == "PASS"
    assert run.stdout.count(f"{QUESTION} [y/n]") == 2
