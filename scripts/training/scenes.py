"""A training scene: frames, the imperfect background that a model would give, and true masks."""

from typing import NamedTuple

import numpy as np
import torch

from rpca_torch.imaging import to_cells
from rpca_torch.imaging.images import fill
from rpca_torch.imaging.planes import grow
from rpca_torch.masks import Noise, measure_noise

from . import nuisances
from .actors import draw_actor, moved, outline, place, throng
from .alignment import Misalignment
from .camera import Camera, to_bytes
from .paint import SIDE, blur, flat, mix, spread

SHOWN, _KEYS, _FRAMES = 6, 8, 12
"""The first frames are trained on, and the noise is measured on the last. Some are both."""
_MOTIONS = {
    nuisances.leaves: 0.2,
    nuisances.water: 0.13,
    nuisances.surf: 0.1,
    nuisances.screen: 0.02,
}


class Example(NamedTuple):
    frames: torch.Tensor
    background: torch.Tensor
    noise: torch.Tensor
    masks: torch.Tensor


class Scene:
    """Making one draws what kind of place, weather, light and traffic it has.

    With the ``bias`` "close" or "faint", objects stay longer. Close ones are large, and the camera
    mostly moves. Faint ones are small, and lie in haze.
    """

    def __init__(self, dice, textures, bias=None):
        self.dice, self.textures, self.camera = dice, textures, Camera(dice, textures)
        # Early in a live run the background is one frame, and the noise is hardly known.
        self.keys = dice.pick(0, 0, 2) if dice.chance(0.14) else _KEYS
        self.empties = [_ground(dice, textures)] * _FRAMES
        self.sky = nuisances.sky(dice) if dice.chance(0.07) else None
        self.exposure = dice.scale(0.5, 1.25) if dice.chance(0.5 if self.sky else 0.06) else None
        if self.exposure:  # which takes parts of the scene into white, or out of it
            self.empties = [self.empties[0] * dice.scale(1, 1.7)] * _FRAMES
        self.plate = self.empties[0]
        motions = [make(dice, textures) for make, odds in _MOTIONS.items() if dice.chance(odds)]
        for motion in motions:
            self.empties = [motion(picture) for picture in self.empties]
        if motions:
            usual = blur(np.mean(self.empties[2:], 0), dice.scale(0.3, 1.2))
            self.plate = usual if self.keys else self.empties[-1]

        self.weather = nuisances.precipitation(dice, textures) if dice.chance(0.08) else None
        self.clock = (
            nuisances.clock(dice) if dice.chance(0.1 if self.keys == _KEYS else 0.35) else None
        )
        self.shadows = None
        if not self.camera.thermal and dice.chance(0.35 if motions else 0.75):
            self.shadows = nuisances.shadows(dice, hard=dice.chance(0.1))
        self.plain = self.camera.thermal or dice.chance(0.4 if motions else 0.06)
        self.unsteady = dice.scale(0.15, 1) if dice.chance(0.25) else dice.scale(0.002, 0.08)
        self.retuned, self.unsteady_keys = dice.chance(0.1), dice.pick(0.1, 0.3, 1)
        self.size = dice.pick(
            *[dice.scale(7, 55)] * 6, *[dice.scale(3, 11)] * 2, dice.scale(30, 110)
        )
        if not (self.weather or motions) and dice.chance(0.14):
            self.size = dice.scale(0.9, 2.5)
        if bias == "faint":
            self.size = dice.scale(2.6, 12)
            self.camera.contrast = min(self.camera.contrast, dice.scale(0.08, 0.6))
        if bias == "close":
            self.size = dice.pick(dice.scale(8, 40), *[dice.scale(28, 120)] * 2)
        self.crowd = dice.whole(1, 2 if self.size < 2.5 else 2 + int(min(4, 40 / self.size)))
        self.busy = dice.between(0.05, 0.9)
        self.stay = dice.between(0.3, 0.9) * dice.chance(0.45 if bias else 0.3)
        self.pace = dice.pick(0, 0.15, 0.5) * self.size
        self.cast = [self._actor()]
        """Everyone so far. The first is the one who lingers."""
        self.misalignment, self.spotlit = None, dice.chance(0.06)
        if self.size > 2.5 and dice.chance({"close": 0.55, "faint": 0}.get(bias, 0.3)):
            self.misalignment = Misalignment(dice, textures)
        if self.size > 2.5 and not self.camera.thermal and dice.chance(0.06):
            self.weather = nuisances.drizzle(dice)
        self.is_restless = bool(motions or self.misalignment or self.weather or self.clock)
        self.throng = None
        shows = self.camera.contrast > 0.3 and (not self.camera.grey or self.plate.mean() > 90)
        if (
            shows
            and not (self.weather or self.misalignment or bias)
            and dice.chance(0.04 if motions else 0.15)
        ):
            self.throng = throng(dice, textures, self.plate, self.camera.grey)

    def render(self):
        dice, camera = self.dice, self.camera
        indices = [at for at in range(_FRAMES) if at < SHOWN or at >= _FRAMES - self.keys]
        frames, masks = zip(*map(self._frame, indices), strict=True)
        plate = self._background()
        if self.keys == 0 or dice.chance(0.25):  # with the sensor's and the codec's flaws
            plate = camera.sense(plate, 0.4 if self.keys else 1)
            background, *frames = camera.record([plate, *frames])
        else:
            flaws = dice.field(dice.scale(2, 12)) * camera.contrast * dice.scale(0.15, 1.5)
            background, frames = to_bytes(plate + spread(flaws)), camera.record(list(frames))
        frames, masks, background = map(
            torch.from_numpy, (np.stack(frames), np.stack(masks), background)
        )
        noise = torch.zeros(len(Noise._fields), SIDE // 2, SIDE // 2)
        if self.keys:
            cells, visible = to_cells(frames[-self.keys :]), None
            if dice.chance(0.5):  # as in a second measurement, without what the first one found
                visible = 1 - grow(masks[-self.keys :, None, ::2, ::2].float(), 2)
            noise = measure_noise(cells, to_cells(background[None]), visible)
        return Example(frames[:SHOWN], background, noise.half(), masks[:SHOWN])

    def _actor(self):
        """One that can be seen, or the network would learn to guess at a codec's flaws."""
        size = max(0.9, self.size * self.dice.scale(0.65, 1.5))
        least = max(3, 1.2 * self.camera.grain) / self.camera.contrast
        for _ in range(4):
            actor = draw_actor(self.dice, self.textures, self.plate, size, self.plain)
            change = (place(self.plate, actor) - self.plate) @ np.float32([0.3, 0.59, 0.11])
            if np.abs(change).sum() >= min(least, 45) * actor.alpha.sum():
                break
        return actor

    def _lingerer(self):
        return moved(self.dice, self.cast[0], self.pace)

    def _frame(self, index):
        dice, picture = self.dice, self.empties[index]
        shown, key = index < SHOWN, index >= _FRAMES - _KEYS
        if self.sky:
            picture = self.sky(picture, 0.15 if key else 1)
        if self.misalignment:
            picture = self.misalignment.slide(picture, dice.pick(1, 0.6) if key else 1.2)
        actors = [self._lingerer()] if dice.chance(self.stay) else []
        for _ in range(dice.whole(1, self.crowd) * dice.chance(self.busy if key else 0.85)):
            self.cast.append(self._actor() if shown else moved(dice, dice.pick(*self.cast), 50))
            actors.append(self.cast[-1])
        if self.shadows and self.size > 2.5:
            unseen = [self._actor()] if shown and dice.chance(0.15) else []
            picture = self.shadows(picture, actors + unseen)
        picture, mask = self.camera.shake(picture), np.zeros((SIDE, SIDE), bool)
        if self.throng and dice.chance(0.9 if shown else 0.3 + self.busy):
            actors.insert(0, self.throng())
        for actor in actors:
            picture, mask = place(picture, actor), mask | outline(actor, self.camera.softness)
        if self.exposure:
            picture = (picture.clip(0, 255) if key else picture) * self.exposure
        strength = self.unsteady * (self.unsteady_keys if key else 1)
        if shown or strength > 0.03:
            picture = nuisances.relight(dice, picture, strength)
        if self.spotlit and dice.chance(0.2 if key else 0.8):
            picture = nuisances.spotlight(dice, picture)
        if self.misalignment:
            picture = self.misalignment.blurred(picture)
        if self.retuned and not key:
            picture = nuisances.retune(dice, picture)
        picture = self.camera.focus(self.weather(picture) if self.weather else picture)
        if self.clock:
            picture = self.clock(picture, dice.pick(1, 1, 2, 2, 3, 4))
        grain = dice.scale(0.8, 2.5) if dice.chance(0.1) else 1
        return self.camera.sense(picture, grain), mask

    def _background(self):
        dice, plate = self.dice, self.plate
        if self.sky:
            plate = self.sky(plate, 0)
        if self.misalignment:
            plate = self.misalignment.background(plate)
        if self.size > 4 and dice.chance(0.2):  # a ghost: someone whom the model took for the scene
            plate = place(plate, self._actor(), dice.pick(1, 1, dice.between(0.1, 0.6)))
        elif self.stay and dice.chance(0.5):
            for _ in range(3):
                plate = place(plate, self._lingerer(), dice.between(0.02, 0.18))
        elif self.stay and dice.chance(0.6):  # a place that was never uncovered, and so was filled
            hole = (blur(self.cast[0].alpha, 2) * 6).clip(0, 1)
            plate = fill(plate, 1 - hole)
        if self.exposure:
            plate = plate.clip(0, 255) * self.exposure
        plate = self.camera.focus(blur(plate, 0.3 + self.camera.jitter * dice.between(0, 0.8)))
        if dice.chance(0.15):  # a fit that an object has pulled aside
            error = dice.normal(0.03, 3) * (not self.camera.grey) + dice.normal(0.06)
            plate = plate * flat(np.exp(error * self.camera.contrast))
        if self.clock:
            plate = np.mean(
                [self.clock(plate, dice.pick(0, 1, 2)) for _ in range(1 + self.keys // 2)], 0
            )
        return plate


def _ground(dice, textures):
    """Buildings or clutter, often beside a plain wall or road; now and then a blank."""
    if dice.chance(0.05):
        return textures.surface(dice, dice.colour(dice.scale(1, 20)), dice.scale(0.2, 2))
    ground = textures.surface(dice, dice.colour(dice.scale(2, 35)), dice.scale(8, 70))
    if dice.chance(0.65):
        colour = dice.colour(dice.scale(1.5, 25)) * 0.8 + 35
        plain = textures.surface(dice, colour, dice.scale(0.5, 10), dice.chance(0.4))
        ground = mix(ground, plain, (dice.field(150) * 90 + dice.normal(50) + 35).clip(0, 1))
    return ground
