"""Filming a fixed camera's frames again, through a virtual camera that moves.

A kind of camera gives, for a time in seconds, where it looks: how far across and down from the
middle, as shares of the picture, its zoom, and its roll in degrees.
"""

import av
import cv2
import numpy as np


def _wander(seconds, seed, slowest, fastest):
    """Smooth and irregular, within −1..1."""
    random = np.random.default_rng(seed)
    rates = np.geomspace(slowest, fastest, 5) * random.uniform(0.8, 1.25, 5)
    waves = np.sin(2 * np.pi * (rates * seconds + random.random(5))) / rates**0.7
    return waves.sum() / (1 / rates**0.7).sum()


def _to_and_fro(share):
    return 4 * abs((share - 0.25) % 1 - 0.5) - 1


def handheld(seconds):
    across, down, zoom, roll = (_wander(seconds, seed, 0.08, 3) for seed in range(4))
    return 0.08 * across, 0.06 * down, 1.35 + 0.04 * zoom, 3 * roll


def pole(seconds):
    """Gusts rock it by up to 2°, and between them it is still."""
    gust = max(0.0, np.sin(2 * np.pi * (seconds - 2) / 7)) ** 2
    sway = gust * np.sin(2 * np.pi * 1.3 * seconds)
    return 0.012 * sway, 0.004 * gust * np.sin(2 * np.pi * 2.1 * seconds), 1.12, 2 * sway


def pan(seconds):
    return 0.19 * _to_and_fro(seconds / 14), 0.08, 1.65, 0


def tour(seconds):
    """Three stops of 3.4 s each, with 0.6 s between them."""
    stops = np.array([(-0.17, 0.1, 1.6, 0), (0.17, 0.12, 1.6, 0), (0, 0.05, 1.15, 0)])
    leg, within = divmod(seconds, 4)
    done = (1 - np.cos(np.pi * np.clip((within - 3.4) / 0.6, 0, 1))) / 2
    return (1 - done) * stops[int(leg) % 3] + done * stops[int(leg + 1) % 3]


def zoom(seconds):
    factor = 1.45 ** (1 + _to_and_fro(seconds / 16))
    return 0, 0.3 * (1 - 1 / factor), factor, 0


CAMERAS = {camera.__name__: camera for camera in (handheld, pole, pan, tour, zoom)}


def film(picture, look, size=None, labels=False):
    """What a camera sees of the picture. ``size`` is its (height, width), by default the same."""
    (height, width), (across, down, factor, roll) = picture.shape[:2], look
    rows, columns = size or (height, width)
    centre = np.array([(width - 1) / 2 + across * width, (height - 1) / 2 + down * height])
    matrix = cv2.getRotationMatrix2D(tuple(centre), roll, factor * columns / width)
    matrix[:, 2] += np.array([columns - 1, rows - 1]) / 2 - centre
    quality = cv2.INTER_NEAREST if labels else cv2.INTER_CUBIC
    return cv2.warpAffine(picture, matrix, (columns, rows), None, quality, cv2.BORDER_REFLECT)


def write_video(path, frames, rate, lossless=False):
    """RGB frames as H.264, or grey ones without loss."""
    with av.open(f"file:{path}", "w") as output:
        options = {} if lossless else {"preset": "veryfast", "crf": "18", "threads": "1"}
        stream = output.add_stream("ffv1" if lossless else "libx264", rate, options)
        for index, frame in enumerate(frames):
            if not index:
                codec = stream.codec_context
                codec.height, codec.width = frame.shape[:2]
                codec.pix_fmt = "gray" if lossless else "yuv420p"
            picture = av.VideoFrame.from_ndarray(frame, "gray" if lossless else "rgb24")
            output.mux(stream.encode(picture))
        output.mux(stream.encode())
    return path
