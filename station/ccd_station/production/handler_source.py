"""A handler as one site's source of chips, beside the terminal or the panel of a person."""

from ccd_station.errors import RefusedError
from ccd_station.production.admission import Admitted
from ccd_station.production.approvals import ApprovalNeeded
from ccd_station.production.handler_feed import FedSocket, HandlerFeed
from ccd_station.production.lot_summary import LotSummary
from ccd_station.production.numbering import next_serial
from ccd_station.production.requests import Dismiss, Finish, Request, StartUnit
from ccd_station.production.socket_tester import Progress
from ccd_station.production.source import Reply, Source
from ccd_station.production.unit_result import UnitResult


class HandlerSource(Source):
    """The person's requests come first. A bin is sent only for the chip that was just tested."""

    def __init__(self, feed: HandlerFeed, socket: FedSocket, person: Source) -> None:
        self._feed, self._socket, self._lot, self._person = feed, socket, socket.lot, person
        self.attended = person.attended
        self._last_was_by_hand = False

    def next_request(self, wait_s: float) -> Request | None:
        request, feed, lot = self._person.next_request(wait_s), self._feed, self._lot
        with feed.lock:
            if isinstance(request, StartUnit):  # A chip that was put in by hand.
                self._last_was_by_hand = True
                feed.close()
            elif isinstance(request, Finish) or (
                isinstance(request, Dismiss) and self._socket.waiting
            ):
                lot.pause_handler()
            state = lot.state
            try:
                if request or state.preparing or not (state.is_feeding and state.choices.part):
                    feed.rest()
                    return request
                if not state.blocks:
                    return feed.next_start(self._socket)
                if all(each.state.blocks for each in lot.sites):
                    feed.rest()
                self._pass_by_if_held()
            except Exception as error:
                feed.give_up(error)
        return None

    def hear(self, progress: Progress) -> None:
        if isinstance(progress, Admitted):
            self._name_chip(progress.unit.serial)
        self._person.hear(progress)

    def stop_reason(self) -> str | None:
        socket = self._socket
        # Stop must not wait while another site's thread talks to the handler.
        if socket.testing and not socket.disturbance and self._feed.lock.acquire(blocking=False):
            try:
                self._feed.listen_during_test()
            finally:
                self._feed.lock.release()
        return str(socket.disturbance) if socket.testing and socket.disturbance else None

    def receive(self, request: Request, reply: Reply) -> None:
        if request is self._socket.testing:
            self._end_test(reply)
        elif isinstance(reply, StartUnit) and not self._last_was_by_hand:
            reply = None  # An approval has freed the handler's chip, which is started from here.
        elif isinstance(reply, LotSummary):
            self._lot.pause_handler()  # The trays must be counted and changed first.
        self._person.receive(request, reply)

    def _end_test(self, reply: Reply) -> None:
        with self._feed.lock:
            try:
                if isinstance(reply, ApprovalNeeded):
                    self._name_chip(self._lot.state.socket.serial)
                elif isinstance(reply, UnitResult):
                    self._feed.finish(self._socket, reply)
                elif isinstance(reply, Exception):
                    raise reply
            except Exception as error:
                self._feed.give_up(error)
            self._socket.testing, self._last_was_by_hand = None, False

    def _name_chip(self, serial: str) -> None:
        with self._feed.lock:
            if self._socket.testing and not self._socket.disturbance:
                self._socket.waiting = StartUnit(serial)

    def _pass_by_if_held(self) -> None:
        """A held site must not hold the others up, so its chip goes untested among the unjudged."""
        socket, lot, state = self._socket, self._lot, self._lot.state
        holds = [block for block in state.blocks if block.kind == "hold"]
        if not (holds and socket.waiting and lot.sites[1:]) or socket.result:
            return
        if all(each.lot.state.blocks for each in self._feed.loaded):
            lot.pause_handler(holds[0].message)  # Or a whole lot could go by with none tested.
            return
        serial = socket.waiting.serial or next_serial(
            lot.store, state.config.name, state.choices.lot
        )
        untested = UnitResult.of_error(serial, RefusedError(holds[0].message))
        lot.shared.change_socket(serial="", result=None, admitted=None)
        self._person.receive(StartUnit(serial), untested)
        self._feed.settle(socket, untested)
