"""What the mask must find: people, vehicles, animals, lumps and dots, and throngs of them."""

from typing import NamedTuple

import cv2
import numpy as np

from .paint import GRID, SIDE, blur, spread

_FINE = 2
"""Outlines are drawn this many times as large, and reduced."""


class Actor(NamedTuple):
    skin: np.ndarray
    alpha: np.ndarray
    foot: float
    size: float


class _Sketch:
    """Parts numbered from 1, in units of the actor's size about its centre."""

    def __init__(self, x, y, size, angle):
        self.parts, self.size = np.zeros((_FINE * SIDE,) * 2, np.uint8), _FINE * size
        self.centre, self.turn = _FINE * complex(x, y), np.exp(1j * angle)

    def _at(self, x, y):
        point = self.centre + self.size * self.turn * complex(x, y)
        return round(point.real), round(point.imag)

    def oval(self, part, x, y, across, down, angle=0.0):
        axes = (2 * across * self.size, 2 * down * self.size)
        cv2.ellipse(self.parts, (self._at(x, y), axes, angle), part, -1)

    def limb(self, part, x, y, angle, length, width):
        end = x + length * np.sin(angle), y + length * np.cos(angle)
        cv2.line(self.parts, self._at(x, y), self._at(*end), part, max(1, round(width * self.size)))
        return end

    def polygon(self, part, *corners):
        cv2.fillPoly(self.parts, [np.array([self._at(*c) for c in corners], np.int32)], part)

    def box(self, part, left, top, right, bottom):
        self.polygon(part, (left, top), (right, top), (right, bottom), (left, bottom))


def _person(dice, sketch):
    girth, stride = dice.between(0.14, 0.3), dice.between(0, 0.45)
    trousers, shins, arms = dice.pick(1, 2, 2), dice.pick(2, 2, 3), dice.pick(1, 1, 3)
    for side in (-1, 1):
        swing = side * stride + dice.normal(0.08)
        knee = sketch.limb(trousers, side * girth / 2, 0.05, swing, 0.45, girth * 0.9)
        heel = sketch.limb(shins, *knee, swing + dice.normal(0.25), 0.43, girth * 0.6)
        sketch.oval(5, *heel, 0.09, 0.05)
    sketch.limb(1, 0, -0.62 + girth * 0.8, 0, 0.62 - girth * 1.2, 1.8 * girth)
    for side in (-1, 1):
        swing = side * abs(dice.normal(0.35))
        elbow = sketch.limb(1, side * girth * 0.9, -0.58, swing, 0.32, girth * 0.55)
        sketch.limb(arms, *elbow, swing + dice.normal(0.7), 0.3, girth * 0.4)
    sketch.limb(3, 0, -0.8, 0, 0.12, 0.1)
    sketch.oval(5, 0, -0.88, 0.11, 0.12)
    sketch.oval(3, dice.normal(0.03), -0.83, 0.09, dice.between(0.01, 0.11))
    if dice.chance(0.3):
        sketch.oval(4, dice.normal(0.25), dice.normal(0.3), 0.14, 0.18)
    return 0.95


def _vehicle(dice, sketch):
    half, roof, waist = dice.between(0.5, 1.3), -dice.between(0.35, 0.9), dice.between(-0.1, 0.05)
    left, right = (half * dice.between(0.5, 1) * side for side in (-1, 1))
    sketch.limb(1, -half + 0.2, 0.2, np.pi / 2, 2 * half - 0.4, 0.5)
    sketch.polygon(1, (left, 0.1), (0.8 * left, roof), (0.8 * right, roof), (right, 0.1))
    top = max(roof + 0.07, waist - 0.3)
    sketch.polygon(
        dice.pick(2, 5), *[(0.88 * left, waist), (0.75 * left, top)],
        *[(0.75 * right, top), (0.88 * right, waist)],
    )  # fmt: skip
    sketch.box(5, -0.9 * half, 0.38, 0.9 * half, 0.48)
    for side in (-1, 1):
        sketch.oval(5, 0.62 * side * half, 0.42, dice.between(0.1, 0.18), 0.17)
        sketch.oval(dice.pick(3, 4), 0.75 * side * half, 0.17, 0.12, 0.05)
    return 0.55


def _animal(dice, sketch):
    heading, legs = dice.pick(1, -1), dice.between(0.2, 0.6)
    for _ in range(dice.pick(2, 4)):
        sketch.limb(
            2, dice.normal(0.25), 0.1, dice.normal(0.25), legs + 0.1, dice.scale(0.03, 0.15)
        )
    sketch.oval(1, 0, 0, 0.65, dice.between(0.2, 0.38), dice.normal(12))
    head = sketch.limb(1, 0.45 * heading, 0, heading * dice.between(1.5, 3), 0.45, 0.2)
    sketch.oval(dice.pick(1, 3), *head, 0.2, 0.13)
    sketch.limb(2, -0.55 * heading, 0, -heading * dice.between(0.8, 2.2), 0.4, 0.08)
    return legs + 0.2


def _lump(dice, sketch):
    for index in range(dice.whole(1, 7)):
        x, y = dice.normal(0.55 if index else 0, 2)
        across, down, part = dice.between(0.3, 0.9), dice.between(0.2, 0.6), dice.whole(1, 4)
        sketch.oval(part, float(x), float(y), across, down, dice.between(0, 180))
    return 0.6


def _block(dice, sketch):
    half = dice.scale(0.3, 1.3)
    sketch.box(1, -half, -0.7, half, 0.7)
    return 0.7


def _dot(dice, sketch):
    sketch.oval(1, 0, 0, 1, dice.between(0.8, 1.2))
    return 1.0


def draw_actor(dice, textures, ground, size, plain=False):
    """An actor about twice ``size`` high, somewhere on the picture ``ground``.

    A ``plain`` one is smooth and of one colour, as in fur or feathers, or to a thermal camera.
    """
    x, y = (dice.between(4 - 0.2 * size, SIDE - 4 + 0.2 * size) for _ in range(2))
    kinds = (
        [_person] * 4 + [_vehicle] * 3 + [_animal] * (4 if plain else 1) + [_lump, _lump, _block]
    )
    kind = dice.pick(_dot, _dot, _block) if size < 2.5 else dice.pick(*kinds)
    sketch = _Sketch(x, y, size, dice.pick(0, dice.normal(0.1), dice.normal(0.25)))
    foot = y + size * kind(dice, sketch)

    behind = ground[int(np.clip(y, 0, SIDE - 1)), int(np.clip(x, 0, SIDE - 1))]
    style, tint = dice.between(0, 1), dice.scale(2, 55)
    palette = np.stack([dice.colour(tint) for _ in range(6)])
    if size < 2.5:
        palette[:] = behind + (1 if dice.chance(1 - behind.mean() / 200) else -1) * dice.scale(
            35, 160
        )
    elif plain and dice.chance(0.8):
        step = dice.pick(1, -1, -1) * dice.scale(14, 110)
        palette = behind + step * dice.numpy.uniform(0.6, 1.5, (6, 1)) + dice.normal(tint / 4, 3)
        style = dice.between(0, 0.15)
    elif kind is _vehicle and dice.chance(0.3):  # as grey as a shadow on the road
        palette = behind * dice.numpy.uniform(0.3, 1.1, (6, 1)) + dice.normal(
            dice.scale(1, 6), 6, 3
        )
    elif style < 0.22:  # dressed like the ground
        steps = dice.pick(1, -1) * dice.scale(12, 55) * (1 + dice.normal(0.6, 6, 1))
        palette = behind + steps + dice.normal(dice.scale(1, 9), 6, 3)
    elif style < 0.45:
        palette *= dice.between(0.1, 0.45)
    if size >= 2.5 and style > 0.1:
        palette[5] = dice.between(5, 50)
    if kind is _lump and dice.chance(0.6):
        palette = palette[1] * dice.numpy.uniform(0.6, 1.3, (6, 1))
    table = np.zeros((256, 1, 3), np.uint8)
    table[1:6, 0] = palette[1:].clip(2, 255)

    def reduced(picture):
        return cv2.resize(picture, (SIDE, SIDE), interpolation=cv2.INTER_AREA).astype(np.float32)

    alpha = reduced(cv2.compare(sketch.parts, 0, cv2.CMP_GT)) / 255
    skin = reduced(cv2.applyColorMap(sketch.parts, table))
    if not (kind in (_block, _dot) and dice.chance(0.6)):
        folds = dice.field(max(2, size * dice.scale(0.1, 0.8))) * dice.scale(0.02, 0.2)
        folds += (GRID[0] - x).clip(-size, size) / size * dice.normal(0.12)
        cloth = textures.surface(
            dice, np.full(3, 100.0), dice.scale(1, 7 if plain else 28), dice.chance(0.2)
        )
        skin *= cloth * spread(np.exp(folds) / 100)
    if size > 4 and dice.chance(0.5 if kind is _vehicle else 0.25):
        length = 1 + round(max(1, size * dice.scale(0.04, 0.3)))
        smear = (length, 1) if dice.chance(0.8) else (1, 3)
        skin, alpha = (cv2.blur(part, smear) for part in (skin, alpha))
    elif size > 30 and dice.chance(0.25):  # too near to be in focus
        softness = dice.scale(1, 2.8)
        skin, alpha = blur(skin, softness), blur(alpha, softness)
    return Actor(skin, alpha, foot, size)


def throng(dice, textures, ground, grey):
    """A flock, a shoal or a distant crowd. Returns a function that gives it as one actor.

    The smallest members are dark or coloured, as nothing in one picture tells white ones from snow.
    """
    size, members = dice.scale(1.2, 6), []
    for _ in range(dice.pick(1, 1, 5)):
        member = draw_actor(dice, textures, ground, size * dice.scale(0.8, 1.25), dice.chance(0.5))
        left, top, width, height = cv2.boundingRect((member.alpha > 0).view(np.uint8))
        skin, alpha = (part[top : top + height, left : left + width] for part in member[:2])
        if size < 4 or dice.chance(0.5):
            colour = ground.mean((0, 1)) * dice.between(0.05, 0.5)
            if not grey and dice.chance(0.6):
                colour = dice.numpy.permutation([1, dice.between(0, 0.8), dice.between(0, 0.25)])
                colour = colour * dice.between(130, 255)
            skin = alpha[..., None] * np.float32(colour)
        members.append((skin, alpha))
    cover = dice.scale(0.015, 0.22) * SIDE**2
    count = min(350, cover / max(1, np.mean([alpha.sum() for _, alpha in members])))
    width = dice.pick(SIDE, SIDE, dice.scale(15, 50))

    def gather():
        skins, alphas = np.zeros((SIDE, SIDE, 3), np.float32), np.zeros((SIDE, SIDE), np.float32)
        places = dice.between(0, SIDE) + dice.normal(width, round(count * width / SIDE) + 3, 2)
        for top, left in (places % SIDE).astype(int):
            skin, alpha = (part[: SIDE - top, : SIDE - left] for part in dice.pick(*members))
            box = slice(top, top + len(alpha)), slice(left, left + alpha.shape[1])
            skins[box] += skin - alpha[..., None] * skins[box]
            alphas[box] += alpha * (1 - alphas[box])
        return Actor(skins, alphas, SIDE, size)

    return gather


def moved(dice, actor, reach):
    """The same actor somewhere else, which is cheaper than another."""
    across, down = (round(dice.between(-1, 1) * reach * share) for share in (1, 0.6))
    shift = np.float32([[1, 0, across], [0, 1, down]])
    skin, alpha = (
        cv2.warpAffine(p, shift, (SIDE, SIDE), flags=cv2.INTER_NEAREST) for p in actor[:2]
    )
    return Actor(skin, alpha, actor.foot + down, actor.size)


def outline(actor, softness):
    """Its true mask. Through a soft lens, the blur round a small thing is much of what is seen."""
    mask, share = actor.alpha > 0.5, np.interp(softness, (0.55, 0.9), (0, 1))
    if actor.size > 11 or not share:
        return mask
    least = np.interp(actor.size, (1, 5, 11), (0.17, 0.27, 0.5))
    return mask | (blur(actor.alpha, 0.8) > 0.5 + share * (least - 0.5))


def place(picture, actor, opacity=1.0):
    """The skin is already multiplied by its alpha."""
    return picture + opacity * (actor.skin - spread(actor.alpha) * picture)
