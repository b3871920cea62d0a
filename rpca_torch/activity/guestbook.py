"""The visitors of the ongoing event: their movements and portraits, until each has gone."""

from collections.abc import Callable, Sequence

from ..imaging import Frame
from .detector import Detection, MovementReport
from .masked import MaskedFrame, Moment
from .portraits import Portrait, best
from .visitors import Visit, Visitor

FrameAt = Callable[[Moment], Frame | None]
"""Gives the frame of an earlier detection, if that has been kept."""

_UNPACKED_SECONDS = 1.0
"""A portrait holds its whole frame for so long. Most give way to a better one before that."""


class Guestbook:
    """One for each event. With ``frame_at``, its visitors get portraits."""

    def __init__(self, period: float, frame_at: FrameAt | None) -> None:
        self._period = period
        self._frame_at = frame_at
        self._visits: dict[int, Visit] = {}
        self._has_given_any = False
        self._best_minor: Visitor | None = None
        """It stands for the event, if that has nothing but pieces and specks."""

    @property
    def visitors(self) -> list[Visitor]:
        """Those that have not gone yet."""
        return [visit.visitor for visit in self._visits.values()]

    def add(self, reports: Sequence[MovementReport]) -> None:
        others = [each for report in reports for each in report.moving_objects]
        for report in reports:
            for movement in report.movements:
                if movement.number not in self._visits:
                    self._visits[movement.number] = Visit(movement, report.shown, self._period)
                visit = self._visits[movement.number]
                visit.add(movement, report.shown, others)
                self._portray(visit.visitor, report.shown, movement.detections[-1])

    def check_out(self, may_return: Callable[[int], bool]) -> list[Visitor]:
        """The visitors whose objects have gone, but for pieces and specks."""
        gone = []
        for visit in [self._visits.pop(n) for n in [*self._visits] if not may_return(n)]:
            if not visit.is_minor:
                gone.append(_finished(visit.visitor))
            elif not self._best_minor or visit.visitor.score > self._best_minor.score:
                self._best_minor = visit.visitor
        self._has_given_any |= bool(gone)
        return gone

    def close(self) -> list[Visitor]:
        """The rest, as the event is over. Every event has a visitor."""
        gone = self.check_out(lambda number: False)
        if self._best_minor and not self._has_given_any:
            return [_finished(self._best_minor)]
        return gone

    def pack_portraits(self, now: Moment) -> None:
        for visitor in self.visitors if self._frame_at else ():
            visitor.portraits = [
                each.packed() if now.seconds - each.seconds > _UNPACKED_SECONDS else each
                for each in visitor.portraits
            ]

    def _portray(self, visitor: Visitor, shown: MaskedFrame, latest: Detection) -> None:
        if self._frame_at is None:
            return
        if latest.when != shown.when:
            if frame := self._frame_at(latest.when):
                shown = MaskedFrame(frame, shown.background, shown.mask)
            elif visitor.portraits:
                return
        visitor.portraits = best([*visitor.portraits, Portrait.of(shown, latest.box, latest.area)])


def _finished(visitor: Visitor) -> Visitor:
    visitor.path.shorten()
    visitor.portraits = [each.packed() for each in visitor.portraits]
    return visitor
