"""Random numbers, fields and textures that the training scenes are painted from."""

import cv2
import numpy as np

SIDE = 128
"""Of a scene, in pixels."""
GRID = np.stack(np.meshgrid(np.arange(SIDE), np.arange(SIDE))).astype(np.float32)
"""Each pixel's x and y."""


class Dice:
    """A seeded generator, with the draws that the painters need."""

    def __init__(self, *seed):
        self.numpy = np.random.default_rng(seed)

    def chance(self, probability):
        return self.numpy.random() < probability

    def between(self, low, high):
        return low + (high - low) * self.numpy.random()

    def scale(self, low, high):
        """Uniform in the logarithm."""
        return low * (high / low) ** self.numpy.random()

    def whole(self, low, high):
        return int(self.between(low, high + 1) // 1)

    def normal(self, deviation=1.0, *shape):
        if not shape:
            return deviation * self.numpy.standard_normal()
        return np.float32(deviation) * self.numpy.standard_normal(shape, np.float32)

    def pick(self, *options):
        return options[self.whole(0, len(options) - 1)]

    def field(self, size, stretch=1.0, side=SIDE):
        """Smooth noise of about unit variance, with blobs ``size`` high and ``stretch`` as wide."""
        coarse = self.normal(1, int(side / size) + 2, int(side / size / stretch) + 2)
        return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)

    def colour(self, tint=None):
        tint = self.scale(2, 50) if tint is None else tint
        return (self.between(10, 240) + self.normal(tint, 3)).clip(3, 252)


def blur(image, sigma):
    if sigma > 3:
        small = cv2.resize(image, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
        return cv2.resize(cv2.GaussianBlur(small, (0, 0), sigma / 4), image.shape[1::-1])
    return cv2.GaussianBlur(image, (2 * round(2.5 * sigma) + 1,) * 2, sigma)


def spread(plane):
    """One plane as three channels. Broadcasting over so short an axis is slow."""
    return cv2.cvtColor(np.asarray(plane, np.float32), cv2.COLOR_GRAY2RGB)


def flat(colour):
    """A row of one colour, which broadcasts over a picture."""
    return np.tile(np.asarray(colour, np.float32), (1, SIDE, 1))


def mix(under, over, alpha):
    return under + spread(alpha) * (over - under)


def warp(image, across, down):
    x, y = (np.asarray(GRID[axis] + by, np.float32) for axis, by in enumerate((across, down)))
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


class Textures:
    """A bank of pictures of overlapping shapes, whose sizes follow a power law as in nature."""

    def __init__(self, dice, count=240):
        self.any = [_shapes(dice, dice.scale(2, 40), leafy=False) for _ in range(count)]
        self.leafy = [_shapes(dice, dice.scale(1, 5), leafy=True) for _ in range(count // 4)]
        self._grain = dice.normal(1, 4 * SIDE, 4 * SIDE)

    def grain(self, dice):
        return _crop(dice, self._grain)

    def pattern(self, dice, leafy=False):
        """A plane and two tints, about zero and of about unit contrast."""
        return _crop(dice, dice.pick(*(self.leafy if leafy else self.any)))

    def surface(self, dice, colour, contrast, leafy=False):
        tints = dice.normal(contrast * dice.scale(0.04, 0.6), 3, 2)
        shading = dice.pick(1, -1) * contrast * (0.5 + 0.5 * colour / colour.mean())
        matrix = np.column_stack([shading, tints, colour]).astype(np.float32)
        return cv2.transform(self.pattern(dice, leafy), matrix).clip(2, 275)


def _crop(dice, picture):
    top, left = (dice.whole(0, size - SIDE) for size in picture.shape[:2])
    return cv2.flip(picture[top : top + SIDE, left : left + SIDE], dice.whole(-1, 1))


def _shapes(dice, smallest, leafy):
    side = 2 * SIDE
    image, slant = np.zeros((2 * side, 2 * side, 3), np.float32), dice.pick(0, dice.between(0, 180))
    count = int(min(9000 if leafy else 900, 30000 / smallest**2 + 6))
    sizes = smallest / (dice.numpy.random(count) + 1e-4) ** (0.25 if leafy else 0.5)
    boxy, lined = (0, 0.02) if leafy else (dice.between(0, 0.9), dice.between(0, 0.4))
    for size in np.sort(2 * sizes.clip(0, 110))[::-1]:
        value, centre = dice.normal(1, 3).tolist(), dice.numpy.uniform(0, 2 * side, 2)
        angle = slant + dice.pick(0, 90) if dice.chance(boxy) else dice.between(0, 180)
        box = (tuple(centre), (2 * size, 2 * size * dice.between(0.2, 1)), angle)
        if dice.chance(lined):
            box = (box[0], (12 * size, dice.scale(1.5, 9)), angle)
        elif not dice.chance(boxy):
            cv2.ellipse(image, box, value, -1)
            continue
        cv2.fillConvexPoly(image, cv2.boxPoints(box).astype(np.int32), value)
    image = cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)
    for size, most in ((1.2, 0.2), (3, 0.25), (9, 0.3), (40, 0.7)):
        image[..., 0] += dice.field(size, side=side) * dice.scale(most / 15, most)
    return image
