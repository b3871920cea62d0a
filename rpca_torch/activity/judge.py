"""Which tracks' movements count towards events, and how strongly."""

import math

from .detector import Detection
from .evidence import CERTAIN, FIRST_LOOKS
from .looks import Earlier, Look
from .masked import MaskedFrame
from .pace import Pace
from .recollection import Recollection
from .tracks import CREEP_SECONDS, Track

_LOOKS = 6
"""The most tracks that are looked at in a frame. In a storm they take turns."""
_GLANCE = 0.11
"""The seconds between looks at a doubted track that changes, after its first few looks."""
_SLOW_GLANCE = 0.27
"""The seconds between looks at a track that is believed or has settled."""
_RARE_GLANCE = 1.0
"""The seconds between looks at a believed track that has been in view for `_SURE_SECONDS`."""
_FRAMES_KEPT = 4
"""How many of the frames in which tracks were last looked at are kept, for optical flow."""
_LONGEST_HOLD = 12.0
"""The most seconds by which an event begins before its object has convinced."""
_SURE_SECONDS = 1.5
"""What has been in view for less is not certain, however it looks."""
_REMNANT_SECONDS = 0.5
"""A track that has been a remnant of itself for this long may have passed on to something else."""
_FEW = 2
"""With more doubted tracks than this, the bar rises."""
_MOST_RAISE = 0.7
"""The share by which the bar rises at most."""
_CLUTTER_SECONDS = 8.0
"""The doubted tracks are counted as a mean over about this long."""
_FULL_BAR_PERIOD = 0.4
"""With more seconds between frames the bar falls, as less shows of the way that a visitor goes."""


class Judge:
    """Holds each track's movement back until the track convinces, and then gives all of it."""

    def __init__(self, pace: Pace, sensitivity: float, brief: bool) -> None:
        """With ``brief``, visits of a frame are wanted, so nothing has to last."""
        self._pace = pace
        self._brief = brief
        self._least_looks = 1 if brief else min(FIRST_LOOKS, pace.least_changes)
        """What is in enough frames to move is in enough to be judged."""
        self._enough = 1 / max(1, sensitivity) ** 2
        self._past = Recollection()
        self._earlier: dict[float, Earlier] = {}
        self._clutter = 0.0
        """The mean count of doubted tracks that change."""
        self._watched_for = 1.0
        """The seconds over which that count is averaged."""
        self._seen = math.inf
        """The time of the latest frame."""

    def see(self, tracks: list[Track], shown: MaskedFrame) -> None:
        """Gather evidence on the tracks that are in this frame."""
        now = shown.when
        self._past.see(shown)
        bar = self._bar(tracks, now.seconds)
        self._earlier = {when: it.after(shown.motion) for when, it in self._earlier.items()}
        for track in tracks:
            if now.seconds - track.whole_at > _REMNANT_SECONDS:
                track.doubt_again()
        due = [track for track in tracks if self._is_due(track)]
        due.sort(key=lambda track: (self.believes(track), track.evidence.looked, -track.area))
        for track in due[:_LOOKS]:
            evidence = track.evidence
            is_followed = evidence.looks and self._pace.can_follow
            earlier = self._earlier.get(evidence.looked) if is_followed else None
            evidence.weigh(
                Look(track.blob, shown), earlier, self._past, now.seconds, self._least_looks, bar
            )
        if due:
            self._earlier[now.seconds] = Earlier(shown.image)
        wanted = {track.evidence.looked for track in tracks}
        kept = [when for when in self._earlier if when in wanted or now.seconds - when < _GLANCE]
        self._earlier = {when: self._earlier[when] for when in kept[-_FRAMES_KEPT:]}

    def believes(self, track: Track) -> bool:
        return self.strength(track) >= self._enough

    def release(self, track: Track, movement: list[Detection]) -> list[Detection]:
        """Add ``movement`` to what is held back for the track, and give all if it convinces."""
        held = track.held
        held.extend(each for each in movement if not held or each.when > held[-1].when)
        now = track.seen.seconds
        since = max(now - _LONGEST_HOLD, min(now - CREEP_SECONDS, track.evidence.way_began))
        while held and held[0].when.seconds < since and held[0] not in movement:
            held.popleft()
        if not self.believes(track):
            return []
        released = [*held]
        held.clear()
        return released

    def _bar(self, tracks: list[Track], seconds: float) -> float:
        """What it takes to be no clutter. Of many swaying branches, one gets further by chance."""
        lapse = min(max(0, seconds - self._seen), 1)
        self._seen = seconds
        self._watched_for = min(self._watched_for + lapse, _CLUTTER_SECONDS)
        count = sum(not (t.settled or t.evidence.not_clutter >= self._enough) for t in tracks)
        self._clutter += (count - self._clutter) * lapse / self._watched_for
        many = max(0, self._clutter - _FEW)
        usual = min(1, _FULL_BAR_PERIOD / self._pace.period) if self._pace.can_follow else 1
        return usual * (1 + _MOST_RAISE * many / (many + 1))

    def _is_due(self, track: Track) -> bool:
        evidence, believed = track.evidence, self.believes(track)
        if min(evidence.not_clutter, evidence.not_droplet) >= CERTAIN or (
            believed and track.settled
        ):
            return False
        wait = _SLOW_GLANCE if believed or track.settled else _GLANCE
        if believed and track.seen.seconds - track.born.seconds > _SURE_SECONDS:
            wait = _RARE_GLANCE
        return evidence.looks < FIRST_LOOKS or track.seen.seconds - evidence.looked >= wait

    def strength(self, track: Track) -> float:
        """How convincing the track is, where 1 is just enough."""
        not_clutter, not_droplet = track.evidence.not_clutter, track.evidence.not_droplet
        if not self._pace.can_follow:  # between photos nothing can be followed, so none is doubted
            return min(max(1, min(not_clutter, not_droplet)), CERTAIN)
        age = (track.seen.seconds - track.born.seconds) / _SURE_SECONDS
        not_droplet = max(not_droplet, 1) if self._brief else not_droplet
        return min(not_clutter, not_droplet, 1 + (CERTAIN - 1) * age, CERTAIN)
