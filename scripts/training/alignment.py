"""What aligning a moving camera's frames leaves wrong."""

import cv2
import numpy as np

from .paint import GRID, SIDE, blur, mix, spread, warp


def _near_part(dice):
    """A railing, posts, or a ragged piece of the picture."""
    if dice.chance(0.5):
        return (dice.field(dice.scale(25, 90)) * 12 + dice.normal(6)).clip(0, 1)
    part, lean = np.zeros((SIDE, SIDE), np.float32), dice.pick(0, dice.between(0, 180))
    for _ in range(dice.whole(1, 6)):
        centre = dice.between(0, SIDE), dice.between(0, SIDE)
        box = centre, (dice.scale(2, 16), dice.scale(50, 250)), lean + dice.pick(0, 0, 90)
        cv2.fillConvexPoly(part, cv2.boxPoints(box).astype(np.int32), 1)
    return blur(part, 0.5)


class Misalignment:
    """The ground slides a little, and near things slide against it by more."""

    def __init__(self, dice, textures):
        self.dice = dice
        self.slip, self.size = dice.scale(0.25, 2.2), dice.scale(20, 120)
        self.parallax = dice.scale(0.8, 6) * dice.chance(0.55)
        self.heading = np.exp(1j * dice.pick(dice.normal(0.3), dice.between(0, 7)))
        colour, alpha = dice.colour(), _near_part(dice)
        near = textures.surface(dice, colour, dice.scale(3, 50), dice.chance(0.4))
        self.near = np.dstack([near * spread(alpha), alpha])
        self.smear = dice.scale(1.5, 7) * dice.chance(0.5)

    def slide(self, picture, strength=1.0):
        dice = self.dice
        slips = (strength * self.slip * dice.field(self.size) for _ in range(2))
        picture = warp(picture, *slips)
        if not self.parallax:
            return picture
        step = self.heading * self.parallax * strength * dice.normal(1)
        ramp = 1 + 0.4 * dice.field(90)
        near = warp(self.near, step.real * ramp, step.imag * ramp)
        return picture * spread(1 - near[..., 3]) + near[..., :3]

    def blurred(self, picture):
        """By the camera's own motion, in some frames. It smears the actors too."""
        length = self.smear * self.dice.between(-0.6, 1)
        if length < 1:
            return picture
        step = np.exp(1j * self.dice.between(0, 7)) * length
        return np.mean([warp(picture, (step * k).real, (step * k).imag) for k in _ALONG], 0)

    def background(self, picture):
        """A mean of key frames, with the seams of their exposures, and perhaps a filled hole."""
        dice = self.dice
        strength = dice.between(0.2, 1)
        mean = np.mean([self.slide(picture, strength) for _ in range(dice.pick(1, 3, 5))], 0)
        mean = blur(mean, dice.scale(0.4, 1.3))
        if dice.chance(0.3):
            edge = GRID[dice.pick(0, 0, 1)] - dice.between(0, SIDE)
            mean = mean * spread(1 + dice.normal(0.06) * np.tanh(edge / dice.scale(0.5, 10)))
        if dice.chance(0.2):
            hole = (dice.field(dice.scale(15, 45)) * 8 - dice.between(6, 12)).clip(0, 1)
            mean = mix(mean, blur(mean, dice.scale(3, 10)), hole)
        return mean


_ALONG = np.linspace(-0.5, 0.5, 5)
