"""Which bin a handler is sent for a result. Only a good chip may ever reach a good tray."""

from collections.abc import Sequence

from ccd_instruments.handler import Handler
from ccd_reports.record import PASS_BIN, Bin, Verdict
from ccd_station.errors import RefusedError
from ccd_station.production.unit_result import UnitResult


class HandlerTrays:
    def __init__(self, bins: Sequence[Bin], handler: Handler, unjudged: int | None) -> None:
        """Raises RefusedError for bins that this handler could not keep apart."""
        self._highest, self.unjudged = handler.highest_bin, unjudged or handler.highest_bin
        good = [each for each in bins if each.passes or each.number == PASS_BIN]
        self._good = {each.hard_bin for each in good}
        if self.unjudged > self._highest:
            raise RefusedError(
                f"station.toml: [handler]: unjudged_bin is {self.unjudged}, and the handler has "
                f"only bins 1 to {self._highest}; choose one of those"
            )
        for each in bins:
            if each in good and each.hard_bin in handler.abort_bins:
                problem = "is where the handler drops chips that it gives up on"
            else:
                problem = self._problem(each.hard_bin, each in good)
            if problem:
                raise RefusedError(
                    f"bins.csv: bin {each.number}: hard_bin {each.hard_bin} {problem}; "
                    "choose another"
                )

    def tray_for(self, result: UnitResult) -> int:
        """A limit table may name a bin that bins.csv lacks, so each result is checked again."""
        if result.bin is None or self._problem(result.bin.hard_bin, result.verdict == Verdict.PASS):
            return self.unjudged
        return result.bin.hard_bin

    def _problem(self, tray: int, is_good: bool) -> str:
        if not 1 <= tray <= self._highest:
            return f"is not among the handler's bins, 1 to {self._highest}"
        if tray == self.unjudged:
            return "is the handler's unjudged_bin, for chips with no verdict"
        if tray in self._good and not is_good:
            return "would put bad chips among good ones"
        return ""
