"""How near ``--clean`` and ``--alpha`` come to the truth on rendered walkers.

python -m scripts.benchmarks.compositing [--seed N]
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from rpca_torch.imaging.regions import disc
from rpca_torch.reading.opening import open_path
from rpca_torch.writing.encoding.codecs import compact_h264
from rpca_torch.writing.encoding.encoder import VideoWriter
from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.benchmarks.labelled import pictures
from scripts.footage.cameras import write_video
from scripts.footage.walkers import RATE, SHADOW_DEPTH, walk

_AWAY = 0.08
"""Of the frame's height."""


class Errors(NamedTuple):
    """The first four are mean errors in 8-bit levels."""

    away: float
    """From the input."""
    codec: float
    """The same, for the input itself through the same encoder."""
    behind: float
    background: float
    shadow_left: float
    """The share of its depth, in the worst frame."""
    alpha: float
    """As a share of the mask's error."""


def measure(truths, frames, outputs, recoded) -> Errors:
    """``outputs`` holds each frame's clean frame, background, alpha and mask, as uint8."""
    rows = []
    for truth, frame, (clean, background, alpha, mask), same in zip(
        truths, frames, outputs, recoded, strict=True
    ):
        changed = ((truth.alpha > 0) | (truth.shade > 0.02)).view(np.uint8)
        away = cv2.dilate(changed, disc(round(_AWAY * len(frame)))) == 0
        behind, shaded = truth.alpha > 0.5, (truth.shade > 0.5) & (truth.alpha == 0)
        clean, scene = clean.astype(np.float32), truth.scene
        depth = (SHADOW_DEPTH * truth.shade[..., None] * scene)[shaded].mean()
        codec_bias = (frame - scene)[away].mean()
        rows.append(
            [
                *(np.abs(np.float32(each) - frame)[away].mean() for each in (clean, same)),
                *(np.abs(each - scene)[behind].mean() for each in (clean, background)),
                (scene - clean + codec_bias)[shaded].mean() / depth,
                *(np.abs(each / 255 - truth.alpha).sum() for each in (alpha, mask)),
            ]
        )
    means = np.mean(rows, 0)
    return Errors(*means[:4], np.max(rows, 0)[4], means[5] / means[6])


def alphas(path):
    with av.open(str(path)) as container:
        yield from (frame.to_ndarray(format="rgba")[..., 3] for frame in container.decode(video=0))


def _through_the_command(folder: Path, setting: str, size, seed: int) -> Errors:
    truths = [*walk(setting, size, seed=seed)]
    video = write_video(folder / "walk.mp4", (each.frame for each in truths), RATE)
    run([*COMMAND, video, "--clean", "--alpha", "--mask", "-q", "--overwrite", "-o", folder])
    encoding = compact_h264(open_path(video).bit_rate, is_live=False)
    writer = VideoWriter(folder / "same.mp4", size, RATE, encoding)
    for index, frame in enumerate(pictures(video)):
        writer.write(frame, float(index / RATE))
    writer.close()
    outputs = zip(
        *(pictures(folder / f"walk.{kind}.mp4") for kind in ("clean", "background")),
        alphas(folder / "walk.alpha.mov"),
        pictures(folder / "walk.mask.mkv", gray=True),
        strict=True,
    )
    return measure(truths, pictures(video), outputs, pictures(folder / "same.mp4"))


def _quality(folder: Path, first_seed: int):
    for setting in ("water", "pan"):
        for seed, size in enumerate([(360, 640), (720, 1280)], first_seed):
            errors = _through_the_command(folder, setting, size, seed)
            shares = (f"{each:.3f}" for each in errors[4:])
            pairs = (f"{a:.1f}; {b:.1f}" for a, b in (errors[:2], errors[2:4]))
            yield f"{setting}, {size[0]}p", *pairs, *shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the 360p scenes; 720p has the next")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        header = "away: clean; codec", "behind: clean; background", "shadow left", "alpha over mask"
        table(["scene", *header], _quality(Path(name), arguments.seed))


if __name__ == "__main__":
    main()
