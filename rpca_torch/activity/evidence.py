"""Whether a track is a visitor, or only wind, water or drizzle.

Each sign is divided by the value at which it is just enough, so a strength of 1 convinces. A track
must answer two doubts, and any one sign answers a doubt:

- Is it part of a restless scene? Not if its surroundings are calm, or it stands far out of them, is
  large, is unlike what that place has shown, goes far, or keeps going one way.
- Is it a drop before a lamp? Not if it is darker or coloured, is sharp, or lasts.

Three things are no visitors, whatever else they show: a patch of light, and for as long as
they stay in their place, lit strands and a codec's blotches.
"""

import numpy as np

from .looks import Earlier, Look
from .recollection import Recollection
from .strands import MOSTLY_STRANDS

CERTAIN = 4.0
"""No track is stronger, so one that is this strong need not be looked at again."""

_CALM = 3.5
"""The unrest, in levels, under which the surroundings are calm."""
_STANDING_OUT = 14.0
"""The contrast, as a multiple of the unrest."""
_LARGE = 0.08
"""The area, as a share of the frame."""
_NOVEL = 13.0
"""See `Recollection.novelty`."""
_SMALL_SIDES = 0.012, 0.025
_SMALL_HANDICAPS = 1.4, 1.0
"""What is small must stand out by so much more, as a few pixels of a restless scene do by chance.
The sides are shares of the frame's diagonal."""
_FAR = 0.07
"""Further than a branch sways, as a share of the frame's diagonal."""
_ONE_WAY_SECONDS = 4.5
"""Longer than a branch swings one way."""
_PIXELS_WAY, _OUTLINE_WAY = 0.004, 0.015
"""The shares of the diagonal to cover meanwhile. A box also moves when a mask merely changes."""
_LEG_SECONDS, _LEG_COSINE = 0.5, 0.5
"""A way goes on while each stretch of this length is within this angle of it."""

_SHADE = 0.3
"""See `Look.shade`."""
_SHARP_SIDES, _SHARP = (8, 16), (0.93, 0.75)
"""`Look.sharpness` at two sizes in pixels: even a soft speck has no room for a slow edge."""
_LASTING_SECONDS = 0.7
"""Longer than a drop is in view."""
_SPECK_SECONDS = 0.6
"""A speck that is gone sooner is an insect, however dark or sharp it is."""
_STEADY_GROWTH, _STEADY_MISS = 1.5, 0.5
"""From frame to frame, one object grows by less, and strays by less than this share of its side."""

_MEMORY_SECONDS = 0.4
"""What single frames show is averaged over about this long."""
FIRST_LOOKS = 3
"""A mean of fewer looks says little."""


class Heading:
    """The latest stretch of a movement that has kept to one direction."""

    def __init__(self, seconds: float) -> None:
        self.began = self._leg_began = seconds
        self._way = self._leg = 0j

    def go(self, shift: complex, seconds: float) -> None:
        self._leg += shift
        if seconds - self._leg_began >= _LEG_SECONDS:
            along = (self._leg * self._way.conjugate()).real
            if along < _LEG_COSINE * abs(self._leg * self._way):
                self._way, self.began = 0j, self._leg_began
            self._way, self._leg, self._leg_began = self._way + self._leg, 0j, seconds

    @property
    def distance(self) -> float:
        return abs(self._way + self._leg)

    def strength(self, distance: float) -> float:
        """1 once it has lasted long enough, and covered ``distance``."""
        return min((self._leg_began - self.began) / _ONE_WAY_SECONDS, abs(self._way) / distance)


class Evidence:
    """What is known of one track. Its strength never falls, as a visitor may stop by a bush."""

    def __init__(self, seconds: float, period: float, least_steady: int) -> None:
        """However far apart the frames are, it must be steady ``least_steady`` times to last."""
        self.not_clutter = self.not_droplet = 0.0
        """The strongest answers so far to the two doubts."""
        self.looks, self.looked, self._began = 0, seconds - period, seconds
        self._weight = 1.0
        self._means = dict[str, float]()
        self._steady_step = min(period, _LASTING_SECONDS / least_steady)
        self._steady = 0.0
        self._travel, self._pixels, self._outline = 0j, Heading(seconds), Heading(seconds)

    @property
    def way_began(self) -> float:
        return min(self._pixels.began, self._outline.began)

    def follow(self, growth: float, miss: float, shift: complex, seconds: float) -> None:
        """Take in how a sighting differs from the last: its area over that one's, how far it is
        from where it was expected, in sides of the object, and how far its box has moved."""
        if 1 / _STEADY_GROWTH < growth < _STEADY_GROWTH and miss < _STEADY_MISS:
            self._steady += self._steady_step
            self.not_droplet = max(self.not_droplet, self._steady / _LASTING_SECONDS)
            self._outline.go(shift, seconds)
        else:  # the track may have hopped to another drop or leaf
            self._steady, self._outline = self._steady / 2, Heading(seconds)

    def weigh(
        self,
        look: Look,
        earlier: Earlier | None,
        past: Recollection,
        seconds: float,
        least_looks: int,
        bar: float,
    ) -> None:
        """``earlier`` is the frame of the last look, if any.

        Fewer looks than ``least_looks`` say nothing, and if that is 1, no sign has to last. The
        signs against clutter are divided by ``bar``.
        """
        self._weight = max(1 / (self.looks + 1), (seconds - self.looked) / _MEMORY_SECONDS)
        self._weight = min(self._weight, 1 / min(self.looks + 1, FIRST_LOOKS))
        self.looks, self.looked = self.looks + 1, seconds
        not_clutter = not_droplet = 0.0
        # The doubt that is better answered can wait, as the strength is that of the other.
        if self.not_droplet < max(1, self.not_clutter):
            not_droplet = self._mean("shade", look.shade) / _SHADE
            if not_droplet < 1:
                sharpness = look.sharpness / float(np.interp(look.side, _SHARP_SIDES, _SHARP))
                not_droplet = max(not_droplet, self._mean("sharpness", sharpness) ** 2)
            if look.is_speck and seconds - self._began < _SPECK_SECONDS:
                not_droplet = 0.0
        if self.not_clutter < CERTAIN:
            handicap = float(np.interp(look.side_share, _SMALL_SIDES, _SMALL_HANDICAPS))
            unrest = max(self._mean("unrest", look.unrest), _CALM / CERTAIN / bar)
            contrast = self._mean("contrast", look.contrast) / handicap
            not_clutter = max(
                _CALM / unrest, contrast / unrest / _STANDING_OUT, look.share / _LARGE
            )
            if not_clutter < CERTAIN:
                novelty = self._mean("novelty", past.novelty(look)) / handicap
                not_clutter = max(not_clutter, novelty / _NOVEL)
            if not_clutter < CERTAIN and earlier is not None:
                self._pixels.go(flow := look.flow(earlier), seconds)
                self._travel += flow
            not_clutter = max(
                not_clutter,
                abs(self._travel) / (_FAR * look.diagonal),
                self._pixels.strength(_PIXELS_WAY * look.diagonal),
                self._outline.strength(_OUTLINE_WAY * look.diagonal),
            )
            if self.not_clutter < 1 and self._is_artefact(look):
                not_clutter = 0.0
        if least_looks > 1:  # among many leaves, one or another looks like a visitor for a moment
            not_clutter *= min(1, (1 + (seconds - self._began) / _MEMORY_SECONDS) / 2)
            not_droplet *= min(1, self.looks / FIRST_LOOKS)  # and one drop or another looks sharp
        if self.looks >= least_looks:
            self.not_clutter = max(self.not_clutter, not_clutter / bar)
            self.not_droplet = max(self.not_droplet, not_droplet)

    def _is_artefact(self, look: Look) -> bool:
        if self._mean("glow", look.is_glow) > 0.5:
            return True
        if self._outline.distance > _FAR * look.diagonal:
            return False
        is_blotch = self._mean("blotch", look.is_blotch) > 0.5
        return self._mean("strands", look.strands) > MOSTLY_STRANDS or is_blotch

    def _mean(self, name: str, value: float) -> float:
        mean = self._means.get(name, value)
        self._means[name] = mean + (value - mean) * self._weight
        return self._means[name]
