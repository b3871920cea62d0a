"""A clip holds its whole event and its padding, however late their times become known."""

import cv2
import numpy as np
import pytest

from rpca_torch.writing.clips import clips
from scripts.footage.scenes import texture
from tests.helpers.camera import serve
from tests.helpers.footage import Result, decode, levels_apart, rows
from tests.helpers.recordings import record

RATE = 5
PAD = 1.4
GROUND = texture(120, 160).astype(np.uint8)
FUR = cv2.convertScaleAbs(texture(24, 24, seed=5), alpha=3, beta=-250)


def filmed(seconds, stirs, passes=(0, 0)):
    """Something fidgets in its place, and a square crosses, each between its two times."""
    random = np.random.default_rng(0)
    for index in range(round(seconds * RATE)):
        frame, now = GROUND.copy(), index / RATE
        turn = cv2.getRotationMatrix2D((12, 12), 8 * np.clip(now, *stirs), 1)
        fur = cv2.warpAffine(FUR, turn, (24, 24), borderMode=cv2.BORDER_REFLECT)
        frame[48:72, 100:124] = cv2.addWeighted(fur, 0.12, frame[48:72, 100:124], 0.88, 0)
        if passes[0] <= now < passes[1]:
            left = round(20 * (now - passes[0]))
            frame[2:13, left : left + 11] = 230, 20, 20
        yield cv2.add(frame, random.normal(0, 1, frame.shape), dtype=cv2.CV_8U)


STORIES = {
    "its start moves back": {"seconds": 14, "stirs": (0, 10), "passes": (4, 7)},
    "it lasts until the frames end": {"seconds": 9.6, "stirs": (0, 99)},
    "its end is known late": {"seconds": 18, "stirs": (0, 11)},
}


@pytest.mark.parametrize(
    ("story", "flags"),
    [
        ("its start moves back", ""),
        ("its start moves back", "--live --gray"),
        ("its start moves back", "stream"),
        ("it lasts until the frames end", ""),
        ("it lasts until the frames end", "--live --gray"),
        ("its end is known late", "--gray"),
    ],
)
def test_a_stirrings_clip_is_whole(story, flags, tmp_path, monkeypatch):
    monkeypatch.setattr(clips, "pre_roll_frames", lambda *_: 4)  # as for very large frames
    video = record(tmp_path / "a.ts", np.stack([*filmed(**STORIES[story])]), rate=RATE, g="10")
    usual = "--scan", "--clips", "--pad", PAD
    if flags == "stream":
        data = video.read_bytes()
        with serve([data], headers={"Content-Length": len(data)}) as url:
            result = Result(url, *usual, "--live", out=tmp_path / "out")
    else:
        result = Result(video, *usual, *flags.split())
    (event,) = rows(result.paths["events"])
    margin = round(PAD * RATE)
    first, last = int(event["start_frame"]), int(event["end_frame"])
    expected = decode(video, "gray")[max(0, first - margin) : last + margin + 1]
    shown = decode(result.paths["clip-0001"], "gray")
    assert len(shown) == len(expected)
    assert max(map(levels_apart, shown, expected)) < 3
    assert first < 2 * RATE
