"""What the mask must leave out. Each maker returns a function that changes one picture."""

import cv2
import numpy as np

from .paint import GRID, SIDE, blur, flat, mix, spread, warp


def _patch(dice):
    """A part of the picture, or all of it."""
    return (dice.field(70, dice.scale(1, 4)) * 4 + dice.normal(2.5) + 1).clip(0, 1)


def _gusts(dice):
    """Some winds are steady, and others drop to nothing between gusts."""
    least = dice.pick(0.6, 0.3, 0.05)
    return lambda: dice.scale(least, 1.6)


def leaves(dice, textures):
    region, gust = _patch(dice), _gusts(dice)
    crown = textures.surface(dice, dice.colour() * dice.between(0.4, 1), dice.scale(12, 55), True)
    gaps = textures.pattern(dice, True)[..., 0] + 0.6 * dice.field(dice.scale(4, 16))
    alpha = ((gaps + dice.between(-0.6, 2) - 3 * (1 - region)) * 4).clip(0, 1)
    layer = np.dstack([crown * spread(alpha), alpha])
    sway, size, flutter = dice.scale(0.6, 8), dice.scale(12, 70), dice.scale(0.2, 1.5)

    def apply(picture):
        strength = gust()
        flow = [
            strength * (sway * k * dice.field(size) + flutter * dice.field(4)) for k in (1, 0.6)
        ]
        moved = warp(layer, *flow)
        return picture * spread(1 - moved[..., 3]) + moved[..., :3]

    return apply


def water(dice, textures):
    region, gust = _patch(dice), _gusts(dice)
    colour, mirror = dice.colour(dice.scale(2, 18)), dice.between(0, 0.7)
    size, stretch, height = dice.scale(1.2, 6), dice.scale(1.2, 8), dice.scale(4, 38)
    sparkle, tint = dice.pick(0, 0, dice.scale(20, 150)), flat(1 + dice.normal(0.12, 3))
    plain = flat(colour)

    def apply(picture):
        ripples = dice.field(size, stretch) + 0.5 * dice.field(3 * size, stretch)
        surface = plain + mirror * (warp(picture, 2 * ripples, ripples) - plain)
        waves = max(0.3, gust()) * height * ripples * (1 + 0.35 * dice.field(30, 3))
        if sparkle:
            waves += sparkle * (dice.field(1.6, 1.5) - 1.5).clip(0, 1)
        return mix(picture, surface + tint * spread(waves), region)

    return apply


def surf(dice, textures):
    """Bands of foam that run up a shore, each with a dark face."""
    shore, slope, foam = dice.between(20, 110), dice.normal(0.12), dice.scale(12, 90)
    sand = flat(dice.colour(dice.scale(2, 15)) * 0.6 + 30)
    side, bare = dice.pick(1, 1, 1, -1), dice.between(0.6, 1)

    def apply(picture):
        picture = picture + bare * (sand - picture)
        for _ in range(dice.pick(0, 1, 1, 2, 2)):
            ragged = dice.field(14, 2) * dice.scale(1, 5) + dice.field(3, 1.5) * dice.scale(0.5, 3)
            behind = side * (shore + dice.normal(22) + slope * GRID[0] + ragged - GRID[1])
            froth = textures.pattern(dice, True)[..., 0] * 0.25 + 0.3 * dice.field(3, 3) + 0.7
            band = (behind / 2).clip(0, 1) * np.exp(-behind.clip(0) / dice.scale(6, 50))
            face = np.exp(-np.square(behind / dice.scale(1.5, 6) + 0.5)) * dice.between(0, 0.5)
            picture = picture + spread(foam * dice.between(0.4, 1) * (band * froth - face * froth))
        return picture + spread(dice.field(2, 6) * foam / 25)

    return apply


def screen(dice, textures):
    """A monitor or a sign, over which a bright bar rolls."""
    left, top, wide, high = (dice.whole(*span) for span in ((0, 90), (0, 90), (15, 60), (15, 50)))
    glow, bar = dice.scale(0.4, 2.5), dice.between(0.15, 0.5)

    def apply(picture):
        picture = picture.copy()
        lit = (np.arange(SIDE) / high + dice.between(0, 1)) % 1 < bar
        picture[top : top + high, left : left + wide] *= (
            1 + glow * lit[top : top + high, None, None]
        )
        return picture

    return apply


def sky(dice):
    """Returns a function of a picture, and of how far the clouds have drifted."""
    skyline = dice.between(30, 150) + dice.field(dice.scale(12, 80)) * dice.scale(2, 20)
    above, blue = (skyline - GRID[1]).clip(0, 1), dice.between(130, 260)
    clear = flat(blue * (1 + np.float32([-0.22, -0.08, 0.12]) * dice.between(0, 1.3)))
    size, white, edge = dice.scale(7, 30), np.float32(dice.between(200, 340)), dice.scale(0.5, 2)
    vapour = dice.field(size, 2.5) + 0.35 * dice.field(size / 3, 2) + dice.normal(0.5)

    def apply(picture, drift):
        now = warp(vapour, drift * dice.normal(size), 0) + 0.3 * drift * dice.field(size, 2)
        return mix(picture, mix(clear, white, 0.5 + 0.5 * np.tanh(edge * now)), above)

    return apply


def precipitation(dice, textures):
    count, length, slant = dice.scale(14, 220), dice.pick(0, 2, dice.scale(2, 16)), dice.normal(0.3)
    width, opacity = dice.pick(1, 1, 1, 2), dice.scale(0.15, 1)

    def apply(picture):
        drops = np.zeros((SIDE, SIDE), np.float32)
        for x, y, k in dice.numpy.random((int(count * dice.between(0.7, 1.3)), 3)).tolist():
            x, y, fall = x * SIDE, y * SIDE, length * (0.6 + 0.6 * k)
            ends = (int(x), int(y)), (int(x + slant * fall), int(y + fall))
            cv2.line(drops, *ends, opacity * (0.5 + k / 2), width if k > 0.6 else 1)
        return mix(picture, np.float32(240), drops)

    return apply


def drizzle(dice):
    """Drops and dust before a lamp: soft, see-through streaks and discs, only ever brighter."""
    count, slant = dice.scale(0.5, 5), dice.between(0, np.pi)

    def apply(picture):
        for _ in range(dice.numpy.poisson(count)):
            drop, width = np.zeros((SIDE, SIDE), np.float32), dice.scale(4, 18)
            start = complex(dice.between(0, SIDE), dice.between(0, SIDE))
            end = start + dice.pick(0, 1, 1) * dice.scale(12, 110) * np.exp(
                1j * dice.normal(0.5) + 1j * slant
            )
            cv2.line(drop, *((int(p.real), int(p.imag)) for p in (start, end)), 1, round(width))
            drop = blur(drop, width * dice.between(0.12, 0.4)) * dice.scale(0.06, 0.55)
            picture = mix(picture, np.float32(255), drop)
        return picture

    return apply


def spotlight(dice, picture):
    """A pool of light with a sharp edge, or the light of a screen on what faces it."""
    pool = np.zeros((SIDE, SIDE), np.float32)
    centre, across = (dice.between(0, SIDE), dice.between(0, SIDE)), dice.scale(25, 130)
    shape = centre, (across, across * dice.between(0.3, 1)), dice.between(0, 180)
    if dice.chance(0.6):
        cv2.ellipse(pool, shape, 1, -1)
    else:
        cv2.fillConvexPoly(pool, cv2.boxPoints(shape).astype(np.int32), 1)
    gain = dice.scale(0.15, 1.2) * (1 + dice.normal(dice.pick(0.03, 0.25), 3))
    return picture * (1 + spread(blur(pool, dice.scale(0.6, 4))) * flat(gain))


def light(dice, strength):
    """A gain for each pixel: a cloud's shadow, the pool of a lamp, or a slope across the view."""
    kind = dice.between(0, 1)
    if kind < 0.45:
        clouds = dice.field(dice.scale(25, 90), dice.scale(1, 3)) * dice.scale(0.6, 2.5)
        shape = np.tanh(clouds + dice.normal(0.7)) / 2 + dice.pick(0.5, 0, -0.5)
    elif kind < 0.85:
        x, y, across = dice.between(0, SIDE), dice.between(0, SIDE), dice.scale(12, 70)
        distance = ((GRID[0] - x) / across) ** 2 + ((GRID[1] - y) / across * dice.scale(1, 3)) ** 2
        shape = np.exp(-(distance ** dice.pick(1, 1, 1.5))) * dice.pick(1.6, 1, -0.8)
    else:
        shape = dice.field(130) / 2
    return spread(strength * shape) * flat(1 + dice.normal(dice.pick(0.02, 0.1), 3))


def relight(dice, picture, strength):
    """Lamps scale the picture, but their glare adds to it, and the sun brings out shadows."""
    change = light(dice, strength)
    if dice.chance(0.25):
        return picture + np.abs(change) * dice.scale(20, 110)
    if dice.chance(0.4):
        change *= 1 + dice.between(0, 0.6) * ((picture - blur(picture, 5)) / 30).clip(-1, 1)
    return picture * np.exp(change)


def retune(dice, picture):
    """The camera changes its mind: infrared, another white balance, or another focus."""
    kind = dice.between(0, 1)
    if kind < 0.2:
        return blur(picture, dice.scale(0.7, 2.5))
    if kind < 0.8:
        weights = dice.numpy.dirichlet([2, 2, 1]).astype(np.float32)
        picture = (
            spread(picture @ weights) * np.exp(light(dice, dice.between(0, 0.8)).mean(2))[..., None]
        )
    mean = picture.mean()
    curved = mean * (picture.clip(1) / mean) ** dice.scale(0.55, 1.6)
    return curved * (dice.scale(0.75, 1.3) if kind < 0.8 else flat(np.exp(dice.normal(0.1, 3))))


def shadows(dice, hard=False):
    """Returns a function of a picture and its actors."""
    lean, length = dice.normal(1.5), dice.pick(1, -1) * dice.scale(0.12, 1.1)
    depth = dice.pick(dice.between(0.08, 0.4), dice.between(0.25, 0.6), dice.between(0.5, 0.75))
    softness = dice.scale(0.6, 3) if depth > 0.45 else dice.scale(0.8, 9)
    if hard:
        depth, softness = dice.between(0.5, 0.85), dice.scale(0.5, 1.2)
        length = np.sign(length) * dice.scale(0.12, 0.7)
    tint = flat(depth * (1 + np.float32([0.1, 0.02, -0.12]) * dice.between(-0.4, 1) * (1 - depth)))
    mirror = dice.chance(0.15) * dice.between(0.08, 0.35)
    on_wall, beneath = dice.chance(0.18), dice.chance(0.3)

    def apply(picture, actors):
        shade = np.zeros((SIDE, SIDE), np.float32)
        for actor in actors:
            foot = actor.foot - 0.06 * actor.size
            matrix = [[1, -lean, lean * foot], [0, -length, foot * (1 + length)]]
            if on_wall:
                matrix = [[1, 0, 0.4 * lean * actor.size], [0, 1, 0.15 * actor.size]]
            shade = np.maximum(shade, cv2.warpAffine(actor.alpha, np.float32(matrix), (SIDE, SIDE)))
            if beneath:
                x = float((actor.alpha * GRID[0]).sum() / (actor.alpha.sum() + 1e-6))
                across = float(actor.alpha.max(0).sum())
                cv2.ellipse(shade, ((x, actor.foot), (1.15 * across, 0.35 * across), 0), 1, -1)
            if mirror:
                flip = np.float32([[1, 0, 0], [0, -1, 2 * actor.foot]])
                skin, alpha = (blur(cv2.warpAffine(p, flip, (SIDE, SIDE)), 2) for p in actor[:2])
                picture = picture + mirror * (skin - spread(alpha) * picture)
        return picture * (1 - tint * spread(blur(shade, max(softness, 3 * on_wall))))

    return apply


def clock(dice):
    """Burnt-in text. Returns a function of a picture and of how many of the last digits differ."""
    font, size = dice.pick(0, 0, 1, 2, 3), dice.scale(0.28, 0.8)
    size *= 2 if font == 1 else 1
    weight, ink = (
        dice.pick(1, 1, 2),
        dice.pick((255,) * 3, (255,) * 3, (235,) * 3, (255, 255, 0), (0,) * 3),
    )
    backing, form = (
        dice.pick("none", "none", "none", "box", "outline"),
        dice.pick("##:##:##", "##-## ##:##:##"),
    )
    usual = [str(dice.whole(0, 9)) if mark == "#" else mark for mark in form]
    (width, height), _ = cv2.getTextSize("".join(usual), font, size, weight)
    x = dice.whole(35, SIDE - 8) - width
    y = dice.pick(height + dice.whole(1, 14), SIDE - dice.whole(3, 14), dice.whole(height, SIDE))

    def apply(picture, changing):
        marks = list(usual)
        for index in [at for at, mark in enumerate(form) if mark == "#"][::-1][:changing]:
            marks[index] = str(dice.whole(0, 9))
        picture, text = picture.clip(0, 255).astype(np.uint8), "".join(marks)
        opposite = (255 * (ink[0] == 0),) * 3
        if backing == "box":
            cv2.rectangle(picture, (x - 3, y - height - 3), (x + width + 6, y + 4), opposite, -1)
        if backing == "outline":
            for across, down in ((-1, -1), (1, 1), (1, -1), (-1, 1)):
                cv2.putText(picture, text, (x + across, y + down), font, size, opposite, weight)
        cv2.putText(picture, text, (x, y), font, size, ink, weight, cv2.LINE_AA)
        return picture.astype(np.float32)

    return apply
