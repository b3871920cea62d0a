"""Switch off each mechanism of the background model in turn, and score what is left.

python -m scripts.benchmarks.ablate FOLDER [--no-ghost NAME ...]

For speed it runs `BackgroundSubtractor` on 64 key frames, and scores 40 frames of each clip.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import torch

from rpca_torch import BackgroundSubtractor
from rpca_torch.background.learning.learn import _factors
from rpca_torch.masks import measure_noise
from scripts.benchmarks.harness import hardware, table
from scripts.benchmarks.labelled import find_clips, pictures, score
from scripts.footage.scenes import to_tensor

WITHOUT = {
    "nothing": {},
    "the solve (a masked mean instead)": {
        "background.learning.learn._solve": lambda frames, *_: (torch.ones(len(frames), 1), {})
    },
    "objects as missing entries": {
        "background.learning.learn.find_missing": lambda f, _, seen, *others: (
            ~seen,
            [],
            ~seen.any(0),
        )
    },
    "preferring calm frames": {"background.learning.calm._FLOOR": np.inf},
    "the plate's patches (a median instead)": {
        "background.learning.plate.commonest": lambda frames, _: np.median(frames, 0)
    },
    "ghost removal by outlines": {
        "background.learning.plate._without_ghosts": lambda plate, *_: plate
    },
    "following the camera": {"camera.Odometer.see": lambda *given, apart: None},
    "all but one basis image": {
        "background.learning.learn._factors": lambda *given: _factors(*given)[:, :1]
    },
    "per-pixel noise": {
        "background.learning.learn.measure_noise": lambda *given: 0 * measure_noise(*given)
    },
}


def load(clip):
    """The key frames, the frames to score, their labels and the reference background."""
    count, scored = sum(1 for _ in clip.labels()), clip.labelled_frames(40)
    keys = set(np.linspace(0, count - 1, 64).round().astype(int))

    def pick(items, indices):
        return np.stack([item for index, item in enumerate(items) if index in indices])

    frames = [to_tensor(pick(pictures(clip.video), indices)) for indices in (keys, scored)]
    return *frames, pick(clip.labels(), scored), clip.reference()


def evaluate(patches, keys, frames, labels, reference):
    with ExitStack() as stack, torch.inference_mode():
        for name, value in patches.items():
            stack.enter_context(mock.patch(f"rpca_torch.{name}", value))
        background, _, mask = BackgroundSubtractor().fit(keys)(frames)
    backgrounds = (255 * background).round().permute(0, 2, 3, 1).numpy()
    return score(zip(backgrounds, mask[:, 0].numpy(), strict=True), labels, reference)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--no-ghost", nargs="+", default=[], help="clips whose light changes")
    arguments = parser.parse_args()
    print(hardware())
    clips = {clip.name: load(clip) for clip in find_clips(arguments.folder)}

    def rows():
        whole = None
        for name, patches in WITHOUT.items():
            scores = {clip: evaluate(patches, *parts) for clip, parts in clips.items()}
            whole = whole or scores
            losses = {clip: whole[clip].f_measure - scores[clip].f_measure for clip in clips}
            worst = max(losses, key=losses.get)
            f_measure = np.mean([result.f_measure for result in scores.values()])
            ghost = np.mean(
                [scores[clip].ghost for clip in clips if clip not in arguments.no_ghost]
            )
            loss = f"{worst} −{losses[worst]:.3f}" if patches else ""
            yield name, f"{f_measure:.3f}", f"{ghost:.1f}", loss

    table(["without", "mean F", "mean ghost error", "largest loss in F"], rows())


if __name__ == "__main__":
    main()
