"""Random scans, presses and restarts, against a simple model of the trays and the policy."""

import tempfile
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.requests import Approve, EndLot, LabelReadAgain
from support.lots import ENTRIES, Shift
from support.panels import set_policy

MOST_ATTEMPTS = HOLD_AFTER = 2
POLICY = f"""most_attempts = {MOST_ATTEMPTS}
hold_after_failures = {HOLD_AFTER}
serials_ignore_case = true
"""
TRAYS = {"good": 1, "open": 2, "bad": 3, "grade": 6}
GOOD = ("good", "grade")
chips = st.sampled_from(["bad", *ENTRIES])


class Model(RuleBasedStateMachine):
    def __init__(self, shift):
        super().__init__()
        self.shift = shift
        self.part, self.lot, self.operator = "tda9962", "", ""
        # By part and lot: each chip's tray, or None while it has no verdict.
        self.trays = defaultdict(dict)
        # By part and lot: the serial and kind of each failure since the last that differed.
        self.failures = defaultdict(list)
        self.judged = Counter()
        self.held, self.past_cap = {}, set()
        self.tested_since_lot_began = False
        self.waiting = None
        assert shift.state.phase == "ready"

    def teardown(self):
        self.shift.end()

    @rule(serial=st.sampled_from(["AB1", "ab1", "AB2", "AB3", "]C1AB4"]), chip=chips)
    def scan_serial(self, serial, chip):
        meant = serial.removeprefix("]C1").upper()
        self.start(lambda: self.shift.source.scan(serial), meant, chip)

    @precondition(lambda self: self.shift.state.config.policy.number_units)
    @rule(chip=chips)
    def press_start(self, chip):
        again = self.shift.records[-1].serial if self.shift.state.start_retests else None
        self.start(lambda: self.shift.source.scan(""), again, chip)

    @precondition(lambda self: (shown := self.shift.state.socket.result) and shown.may_retest)
    @rule(chip=chips)
    def press_retest(self, chip):
        serial = self.shift.state.socket.serial
        assert self.judged[self.part, serial] < MOST_ATTEMPTS or self.shown_unjudged()
        self.start(self.shift.source.retest, serial, chip)

    @precondition(lambda self: self.shift.state.blocks)
    @rule(chip=chips)
    def approve(self, chip):
        was_held, serial = self.part in self.held, self.waiting
        if was_held:
            self.failures[self.part, self.held.pop(self.part)].clear()
        if serial and self.judged[self.part, serial] >= MOST_ATTEMPTS:
            self.past_cap.add((self.part, serial))

        def give_reason():
            self.shift.source.approve(Approve("Socket cleaned"))

        if was_held:
            self.tests_nothing(give_reason)
            self.waiting = None
        else:
            self.start(give_reason, serial, chip)

    @rule(lot=st.sampled_from(["P1", "P2", ""]))
    def scan_lot(self, lot):
        self.change_lot(f"LOT:{lot}", self.part, lot)

    @precondition(lambda self: self.lot)
    @rule()
    def scan_the_lot_in_lower_case(self):
        self.change_lot(f"lot:{self.lot.lower()}", self.part, self.lot)

    @rule(part=st.sampled_from(["tda9962", "tda9965"]))
    def scan_part(self, part):
        ends_lot = part != self.part and self.tested_since_lot_began
        self.change_lot(f"PART:{part.upper()}", part, "" if ends_lot else self.lot)

    @rule(operator=st.sampled_from(["4711", "4712"]))
    def scan_badge(self, operator):
        self.tests_nothing(lambda: self.shift.source.scan(f"OP:{operator}"))
        self.operator = operator

    @precondition(lambda self: self.lot and self.operator)
    @rule()
    def read_plain_labels_again(self):
        for label in (self.lot, self.operator):
            with pytest.raises(LabelReadAgain):
                self.shift.source.scan(label)

    @precondition(lambda self: self.lot or self.trays[self.part, ""])
    @rule()
    def end_lot(self):
        self.tests_nothing(lambda: self.shift.source.submit(EndLot()))
        self.begin_lot(self.part, "")

    @rule()
    def restart(self):
        before = self.shift.state
        self.tests_nothing(self.shift.restart)
        self.waiting, after = None, self.shift.state
        if before.socket.result and before.socket.result.verdict != "PASS":
            shown = [
                (s.socket.serial, s.socket.result.bin, s.start_retests) for s in (before, after)
            ]
            assert shown[0] == shown[1]
        assert not after.socket.result or after.socket.result.verdict != "PASS"

    @invariant()
    def the_screen_agrees(self):
        state, trays = self.shift.state, list(self.trays[self.part, self.lot].values())
        chosen, counts = state.choices, state.counts
        assert (chosen.part, chosen.lot, chosen.operator) == (self.part, self.lot, self.operator)
        assert counts.passed == sum(trays.count(TRAYS[chip]) for chip in GOOD)
        assert counts.not_judged == trays.count(None)
        assert counts.units == len(trays) - trays.count(None)
        assert any(block.kind == "hold" for block in state.blocks) == (self.part in self.held)

    def shown_unjudged(self):
        return self.shift.state.socket.result.bin is None

    def tests_nothing(self, action):
        before = len(self.shift.records)
        action()
        assert self.shift.state and len(self.shift.records) == before

    def start(self, action, serial, chip):
        """`serial` is None for a chip that the station must give a new number."""
        self.shift.chip, key = chip, (self.part, serial)
        capped = self.judged[key] >= MOST_ATTEMPTS and key not in self.past_cap
        before, self.waiting = list(self.shift.records), None
        with suppress(ApprovalNeeded):
            action()
        state = self.shift.state
        if capped or self.part in self.held:
            assert state.phase == "held" and self.shift.records == before
            self.waiting = serial
            return
        (record,) = self.shift.records[len(before) :]
        if serial is None:
            assert record.serial not in {each.serial for each in before}
        expected = (serial or record.serial, self.part, self.lot, self.operator)
        assert (record.serial, record.part, record.lot, record.operator) == expected
        assert record.attempt == self.judged[key] + 1
        shown = state.socket.result
        assert (shown.serial, shown.bin and shown.bin.hard_bin) == (record.serial, TRAYS.get(chip))
        assert (shown.verdict == "PASS") == (chip in GOOD) == (shown.details == [])
        assert shown.advice
        owed_another = chip not in TRAYS or (chip == "open" and record.attempt == 1)
        assert state.start_retests == (owed_another and state.config.policy.number_units)
        self.sort(record.serial, chip)

    def sort(self, serial, chip):
        self.tested_since_lot_began = True
        trays, failures = self.trays[self.part, self.lot], self.failures[self.part, self.lot]
        trays[serial] = TRAYS.get(chip, trays.get(serial))
        if chip not in TRAYS:
            return
        self.judged[self.part, serial] += 1
        self.past_cap.discard((self.part, serial))
        failures[:] = [each for each in failures if each[1] == chip] + [(serial, chip)]
        if chip not in GOOD and len(set(failures)) == HOLD_AFTER:
            self.held[self.part] = self.lot

    def change_lot(self, label, part, lot):
        self.tests_nothing(lambda: self.shift.source.scan(label))
        if (part, lot) != (self.part, self.lot):
            self.begin_lot(part, lot)

    def begin_lot(self, part, lot):
        if trays := self.trays[self.part, self.lot]:
            ended = self.shift.state.ended_lot
            assert (ended.lot.part, ended.lot.name) == (self.part, self.lot)
            counted = {tray.number: tray.chips for tray in ended.trays}
            assert counted == Counter(filter(None, trays.values()))
        self.trays[self.part, ""] = {}
        self.part, self.lot, self.tested_since_lot_began, self.waiting = part, lot, False, None


@pytest.mark.parametrize("numbered", ["false", "true"])
def test_no_chip_gets_a_wrong_serial_count_or_tray(station, monkeypatch, numbered):
    station.serve()
    set_policy(station, f"{POLICY}number_units = {numbered}")

    def model():
        return Model(Shift(station, Path(tempfile.mkdtemp(dir=station.root)), monkeypatch))

    # A step seals a real record, so shrinking a failure would take minutes.
    quick = settings(
        phases=["generate"],
        max_examples=8,
        stateful_step_count=40,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(model, settings=quick)
