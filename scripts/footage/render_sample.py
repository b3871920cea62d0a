"""Render sample_data/: a street, with its true background and masks; and the manual's picture.

python -m scripts.footage.render_sample
"""

import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from rpca_torch import read_video
from rpca_torch.writing.encoding.codecs import lossless, quick_h264
from rpca_torch.writing.encoding.encoder import VideoWriter

ROOT = Path(__file__).parents[2]
WIDTH, HEIGHT, FRAMES, RATE = 960, 540, 150, Fraction(25)  # drawn at twice the clip's size
PAVEMENT, ROAD = 300, 372


def box(image, left, top, right, bottom, colour):
    cv2.rectangle(image, (int(left), int(top)), (int(right), int(bottom)), colour, -1)


def blob(image, x, y, across, down, colour):
    cv2.ellipse(image, (int(x), int(y)), (int(across), int(down)), 0, 0, 360, colour, -1)


def stroke(image, start, end, colour, width):
    cv2.line(image, tuple(map(int, start)), tuple(map(int, end)), colour, int(width))


def polygon(image, points, colour):
    cv2.fillPoly(image, [np.array(points, np.int32)], colour)


def tone(colour, factor):
    return tuple(min(255.0, float(part * factor)) for part in colour)


def grain(random, sigma):
    field = cv2.GaussianBlur(random.normal(size=(HEIGHT, WIDTH)), (0, 0), sigma)
    return (field / field.std())[..., None]


def house(random, image, left, right, top, wall, awning):
    box(image, left, top, right, PAVEMENT, tone(wall, 0.9))
    for row, y in enumerate(range(top, PAVEMENT, 8)):
        for x in range(left - 9 * (row % 2), right, 18):
            shade = tone(wall, random.uniform(0.93, 1.07))
            box(image, max(x, left), y, min(x + 15, right), min(y + 5, PAVEMENT), shade)
    box(image, left - 3, top - 8, right + 3, top + 2, (236, 230, 218))
    for y in range(top + 22, PAVEMENT - 130, 66):
        for x in np.linspace(left + 22, right - 54, 3):
            box(image, x - 3, y - 3, x + 35, y + 47, (240, 236, 226))
            box(image, x, y, x + 32, y + 42, tone((74, 104, 132), random.uniform(0.75, 1.2)))
            polygon(image, [(x, y), (x + 22, y), (x, y + 30)], (128, 160, 186))
            stroke(image, (x + 16, y), (x + 16, y + 42), (240, 236, 226), 2)
    box(image, left + 14, PAVEMENT - 70, right - 66, PAVEMENT - 12, (58, 76, 90))
    for x in range(left + 22, right - 80, 17):
        colour = tuple(random.uniform(110, 230, 3))
        box(image, x, PAVEMENT - random.uniform(26, 44), x + 10, PAVEMENT - 15, colour)
    box(image, right - 52, PAVEMENT - 72, right - 18, PAVEMENT, tone(awning, 0.6))
    for index, x in enumerate(range(left + 8, right - 20, 14)):
        colour = awning if index % 2 else (244, 240, 230)
        box(image, x, PAVEMENT - 94, x + 14, PAVEMENT - 74, colour)
        blob(image, x + 7, PAVEMENT - 74, 7, 5, colour)


def street(random):
    sky = np.linspace((126, 176, 226), (236, 240, 240), HEIGHT, dtype=np.float32)
    image = np.repeat(sky[:, None], WIDTH, 1)
    house(random, image, 0, 200, 52, (186, 106, 82), (44, 112, 96))
    house(random, image, 200, 388, 18, (226, 200, 154), (186, 58, 54))
    house(random, image, 388, 590, 76, (146, 168, 178), (228, 160, 48))
    house(random, image, 590, 776, 30, (204, 142, 104), (54, 86, 146))
    house(random, image, 776, 960, 66, (218, 208, 190), (132, 64, 104))
    box(image, 0, PAVEMENT, WIDTH, ROAD, (192, 184, 172))
    for y in range(PAVEMENT + 16, ROAD, 18):
        stroke(image, (0, y), (WIDTH, y), (170, 162, 152), 1)
    for x in range(-60, WIDTH + 60, 38):
        stroke(image, (x, PAVEMENT), (x + (x - WIDTH / 2) * 0.12, ROAD), (170, 162, 152), 1)
    box(image, 0, ROAD, WIDTH, HEIGHT, (108, 110, 116))
    box(image, 0, ROAD - 5, WIDTH, ROAD + 3, (216, 212, 204))
    for x in range(10, WIDTH, 110):
        box(image, x, 452, x + 56, 457, (228, 224, 206))
    for x in (200, 776):
        blob(image, x + 26, PAVEMENT + 18, 58, 8, (150, 144, 138))
        stroke(image, (x, PAVEMENT + 16), (x, 190), (92, 68, 50), 9)
        for _ in range(420):
            across, down = random.normal(size=2).clip(-2, 2) * (25, 22)
            leaf = tone((78, 128, 62), random.uniform(0.8, 1.2) - (across + down) / 260)
            blob(image, x + across, 172 + down, 8, 6, leaf)
    return image * (1 + 0.018 * grain(random, 1.2) + 0.015 * grain(random, 14))


def car(image, x, y, colour, heading):
    def at(points):
        return [(x + heading * across, y - up) for across, up in points]

    polygon(
        image,
        at([(-92, 14), (-94, 44), (-70, 50), (-48, 78), (22, 78), (52, 50), (90, 42)]),
        colour,
    )
    polygon(image, at([(-92, 14), (90, 42), (96, 30), (95, 14)]), colour)
    polygon(image, at([(-92, 12), (-92, 22), (95, 22), (95, 12)]), tone(colour, 0.7))
    polygon(image, at([(-60, 51), (-44, 73), (-16, 73), (-16, 51)]), (172, 206, 224))
    polygon(image, at([(-10, 51), (-10, 73), (19, 73), (42, 51)]), (172, 206, 224))
    stroke(image, *at([(-13, 50), (-13, 20)]), tone(colour, 0.6), 2)
    blob(image, *at([(88, 36)])[0], 6, 4, (255, 244, 190))
    for across in (-56, 58):
        blob(image, x + heading * across, y - 14, 17, 17, (30, 30, 34))
        blob(image, x + heading * across, y - 14, 8, 8, (196, 198, 204))


def person(image, x, y, colour, stride):
    for side in (-1, 1):
        stroke(image, (x, y - 42), (x + side * (3 + 13 * stride), y - 3), (44, 50, 78), 9)
    stroke(image, (x, y - 70), (x, y - 46), colour, 20)
    stroke(image, (x, y - 72), (x - 14 * stride, y - 44), tone(colour, 0.72), 7)
    blob(image, x, y - 91, 9, 10, (226, 176, 142))
    blob(image, x, y - 98, 9, 5, (62, 42, 32))


def actors(t):
    """(draw, x, y, colour, pose, half the shadow's length), from the back to the front."""
    # One person stands at a shop window for more than half of the clip.
    pausing = 430 + 5.5 * (min(t, 24) + max(t - 112, 0))
    walkers = [
        (pausing, 326, (214, 62, 56)),
        (930 - 5.0 * t, 346, (38, 142, 128)),
        (20 + 4.2 * t, 360, (240, 186, 52)),
    ]
    people = [(person, x, y, colour, np.sin(x / 13), 26) for x, y, colour in walkers]
    braking = 1080 - 13 * (min(t, 62) + max(t - 92, 0))
    return [
        *people,
        (car, braking, 440, (46, 104, 196), -1, 104),
        (car, -120 + 16 * (t - 18), 522, (226, 120, 40), 1, 104),
        (car, -120 + 19 * (t - 98), 522, (236, 236, 230), 1, 104),
    ]


def frames():
    random = np.random.default_rng(7)
    scene, across = street(random), np.linspace(-1, 1, WIDTH)[None, :, None]
    for t in range(FRAMES):
        light = 0.95 + 0.07 * np.sin(t / 32) + 0.05 * across * np.cos(t / 45)
        shade, sprites = np.zeros((HEIGHT, WIDTH), np.float32), np.full_like(scene, -1, np.float32)
        for draw, x, y, colour, pose, length in actors(t):
            blob(shade, x + 16, y + 1, length, 4 + length / 16, 1.0)
            draw(sprites, x, y, colour, pose)
        covered = sprites[..., :1] >= 0
        shaded = scene * (1 - 0.35 * cv2.GaussianBlur(shade, (0, 0), 4))[..., None]
        parts = (np.where(covered, sprites, shaded) * light, scene * light, covered * 255.0)
        frame, background, mask = (
            cv2.resize(part, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for part in parts
        )
        frame += random.normal(0, 2, frame.shape)
        pictures = (frame, background, (mask[..., None] > 127) * 255)
        yield [np.clip(picture, 0, 255).round().astype(np.uint8) for picture in pictures]


def main():
    folder, shape = ROOT / "sample_data", (HEIGHT // 2, WIDTH // 2)
    encodings = {
        "street.mp4": quick_h264(19),
        "street.true-background.mp4": quick_h264(),
        "street.truth.mkv": lossless(channels=1),
    }
    writers = [
        VideoWriter(
            folder / name, shape, RATE, each._replace(options=each.options | {"preset": "slow"})
        )
        for name, each in encodings.items()
    ]
    for index, pictures in enumerate(frames()):
        for writer, picture in zip(writers, pictures, strict=True):
            writer.write(picture, float(index / RATE))
    for writer in writers:
        writer.close()

    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "rpca_torch", folder / "street.mp4", "-o", out]
        subprocess.run([*command, "--stable", "--compare", "--lossless", "-q"], check=True)
        panels = read_video(Path(out) / "street.compare.mkv")[68].permute(1, 2, 0).numpy()
    cv2.imwrite(
        str(ROOT / "docs" / "street.jpg"), panels[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 93]
    )


if __name__ == "__main__":
    main()
