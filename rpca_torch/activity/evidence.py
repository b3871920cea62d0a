"""Whether a track is a visitor, or only wind, water or drizzle.

Each sign is divided by the value at which it is just enough, so a strength of 1 convinces. A track
must answer two doubts, and any one sign answers a doubt:

- Is it part of a restless scene? Not if its surroundings are calm, or it stands far out of them, is
  large, is unlike what that place has shown, or its pixels go far or keep going one way.
- Is it a drop before a lamp? Not if it is darker or coloured, is sharp, or lasts.
"""

from .looks import Earlier, Look
from .recollection import Recollection

CERTAIN = 4.0
"""No track is stronger, so one that is this strong need not be looked at again."""

_CALM = 3.5
"""The unrest, in levels, under which the surroundings are calm."""
_STANDING_OUT = 14.0
"""The contrast, as a multiple of the unrest."""
_LARGE = 0.08
"""The area, as a share of the frame."""
_NOVEL = 11.0
"""See `Recollection.novelty`."""
_FAR = 0.06
"""Further than a branch sways, as a share of the frame's diagonal."""
_ONE_WAY_SECONDS, _ONE_WAY_DISTANCE = 3.0, 0.004
"""Longer than a branch swings one way, and the least share of the diagonal to cover meanwhile."""
_LEG_SECONDS, _LEG_COSINE = 0.5, 0.5
"""A way goes on while each stretch of this length is within this angle of it."""

_SHADE, _SHARP = 0.3, 0.75
"""See `Look.shade` and `Look.sharpness`."""
_LASTING_SECONDS = 0.7
"""Longer than a drop is in view."""
_STEADY_GROWTH, _STEADY_MISS = 1.5, 0.5
"""From frame to frame, one object grows by less, and strays by less than this share of its side."""

_MEMORY_SECONDS = 0.4
"""What single frames show is averaged over about this long."""
FIRST_LOOKS = 3
"""A mean of fewer looks says nothing."""


def score_of(strength: float) -> float:
    """From 0 to 1, and one half for what is just enough."""
    return strength**2 / (1 + strength**2)


class Evidence:
    """What is known of one track. Its strength never falls, as a visitor may stop by a bush."""

    def __init__(self, seconds: float, period: float) -> None:
        self.apart = self.solid = 0.0
        """The strongest answers so far to the two doubts."""
        self.looks, self.looked = 0, seconds - period
        self._period, self._weight, self._means = period, 1.0, dict[str, float]()
        self._steady = 0.0
        self._travel = self._leg = self._way = 0j
        self._leg_began = self.way_began = seconds

    def follow(self, growth: float, miss: float) -> None:
        """Take in a sighting's area over the last one's, and its miss in sides of the object."""
        if 1 / _STEADY_GROWTH < growth < _STEADY_GROWTH and miss < _STEADY_MISS:
            self._steady += min(self._period, _LASTING_SECONDS / FIRST_LOOKS)
            self.solid = max(self.solid, self._steady / _LASTING_SECONDS)
        else:  # the track may have hopped to another drop
            self._steady /= 2

    def weigh(
        self, look: Look, earlier: Earlier | None, past: Recollection, seconds: float, hasty: bool
    ) -> None:
        """``earlier`` is the frame of the last look, if any. If ``hasty``, one look is enough."""
        self._weight = max(1 / (self.looks + 1), (seconds - self.looked) / _MEMORY_SECONDS)
        self._weight = min(self._weight, 1 / min(self.looks + 1, FIRST_LOOKS))
        self.looks, self.looked = self.looks + 1, seconds
        apart = solid = 0.0
        # The doubt that is better answered can wait, as the strength is that of the other.
        if self.solid < max(1, self.apart):
            solid = self._mean("shade", look.shade) / _SHADE
            if solid < 1:
                solid = max(solid, (self._mean("sharpness", look.sharpness) / _SHARP) ** 2)
        if self.apart < CERTAIN:
            unrest = max(self._mean("unrest", look.unrest), _CALM / CERTAIN)
            contrast = self._mean("contrast", look.contrast)
            apart = max(_CALM / unrest, contrast / unrest / _STANDING_OUT, look.share / _LARGE)
            if apart < CERTAIN:
                apart = max(apart, self._mean("novelty", past.novelty(look)) / _NOVEL)
            if apart < CERTAIN and earlier is not None:
                apart = max(apart, self._go(look.flow(earlier), seconds, look.diagonal))
        if hasty or self.looks >= FIRST_LOOKS:
            self.apart, self.solid = max(self.apart, apart), max(self.solid, solid)

    def _mean(self, name: str, value: float) -> float:
        mean = self._means.get(name, value)
        self._means[name] = mean + (value - mean) * self._weight
        return self._means[name]

    def _go(self, flow: complex, seconds: float, diagonal: float) -> float:
        """Add to the way that the pixels have come, and return its strength."""
        self._travel, self._leg = self._travel + flow, self._leg + flow
        if seconds - self._leg_began >= _LEG_SECONDS:
            along = (self._leg * self._way.conjugate()).real
            if along < _LEG_COSINE * abs(self._leg * self._way):
                self._way, self.way_began = 0j, self._leg_began
            self._way, self._leg, self._leg_began = self._way + self._leg, 0j, seconds
        lasted = (self._leg_began - self.way_began) / _ONE_WAY_SECONDS
        one_way = min(lasted, abs(self._way) / diagonal / _ONE_WAY_DISTANCE)
        return max(one_way, abs(self._travel) / diagonal / _FAR)
