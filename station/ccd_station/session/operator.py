"""`operator`: a plan's questions to the person at the station."""

from collections.abc import Callable
from pathlib import Path

from ccd_reports.record import Event
from ccd_station.errors import PlanError, Stopped
from ccd_station.guard.messages import PICTURE_TYPES, Ask
from ccd_station.language.phrase import Phrase, pack
from ccd_station.session.attempt import Attempt


class Operator:
    """Puts a question to the person at the station, on the panel or in the terminal."""

    def __init__(self, attempt: Attempt, put: Callable[[Ask], bool | None]) -> None:
        """`put` waits for the answer, and gives None if nobody is there to answer."""
        self._attempt, self._put = attempt, put
        self._asked = 0

    def ask(self, question: str, picture: str | Path | None = None) -> bool:
        """Wait for yes or no, and record the answer. `picture` is a file in the plan's folder."""
        attempt, stop = self._attempt, self._attempt.site.stop
        # As an operation, a question left unanswered ends the unit even if the plan catches it.
        with attempt.site.operation():
            attempt.site.sharing.give_back_idle()
            self._asked += 1
            ask = Ask(self._asked, pack(question), self._find(picture) if picture else None)
            with stop.exposure(True):
                stop.poll()
                yes = self._put(ask)
            attempt.recorder.answered(question, yes)
            if yes is None:
                raise Stopped(f"Nobody was there to answer: {question}")
            who = attempt.journal.preamble.header.operator
            attempt.add(Event("answer", f"{question} {'Yes' if yes else 'No'}", who))
        return yes

    def confirm(self, question: str, picture: str | Path | None = None) -> None:
        """Ask about something that the test cannot do without. No stops the unit, unjudged."""
        with self._attempt.site.operation():
            if not self.ask(question, picture):
                asked = question if isinstance(question, Phrase) else Phrase(question)
                raise Stopped(Phrase("The operator answered no: {question}", question=asked))

    def _find(self, picture: str | Path) -> Path:
        setup = self._attempt.plan.setup
        if Path(picture).suffix.lower() not in PICTURE_TYPES:
            raise PlanError(f"{picture} is not a picture; use {', '.join(PICTURE_TYPES)}")
        homes = setup.folder.lineage(setup.part)
        for home in homes:
            if (home / picture).is_file():
                return home / picture
        raise PlanError(f"there is no picture {picture}; put it in {homes[0]}")
