"""Each feature through the command and through Python, on a small and on a large input.

python -m scripts.benchmarks.features VIDEO [--only clean ...]

The inputs are 100 frames of VIDEO, 640 and 1920 pixels wide. Each time is of one run, with
start-up. The floor starts Python, imports torch and decodes the input. Python writes no files.
"""

import argparse
import itertools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import av
import cv2

from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.benchmarks.labelled import pictures
from scripts.footage import cameras

FRAMES, RATE = 100, 12
WIDTHS = 640, 1920
_FLOOR = """
import sys, pathlib, av, cv2, torch
if (path := pathlib.Path(sys.argv[1])).is_dir():
    for photo in path.iterdir():
        cv2.imread(str(photo))
else:
    with av.open(path) as video:
        video.streams.video[0].thread_type = "AUTO"
        sum(1 for _ in video.decode(video=0))
"""


def video(frames, path: Path, codec="libx264", **options) -> Path:
    path = path.with_suffix(".mp4")
    with av.open(f"file:{path}", "w") as output:
        height, width = frames[0].shape[:2]
        options = {"preset": "ultrafast", "crf": "20", **options}
        stream = output.add_stream(codec, RATE, options, height=height, width=width)
        for frame in frames:
            output.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        output.mux(stream.encode())
    return path


def handheld(frames, path: Path) -> Path:
    looks = (cameras.handheld(index / RATE) for index in range(len(frames)))
    return video([*map(cameras.film, frames, looks)], path)


def photos(frames, path: Path) -> Path:
    path.mkdir()
    for index, frame in enumerate(frames):
        cv2.imwrite(str(path / f"{index}.jpg"), frame[..., ::-1])
    return path


def h265(frames, path: Path) -> Path:
    """The large one has five megapixels."""
    size = frames[0].shape[1::-1] if frames[0].shape[1] == WIDTHS[0] else (2592, 1944)
    frames = [cv2.resize(frame, size) for frame in frames]
    return video(frames, path, "libx265", **{"x265-params": "log-level=none"})


class Feature(NamedTuple):
    flags: str
    call: str | None
    make: Callable = video


FEATURES = {
    "scan": Feature("--scan", "scan_video(path)"),
    "mask": Feature("--mask", "separate_video(path)"),
    "handheld": Feature("--mask", "separate_video(path)", handheld),
    "clean": Feature("--scan --clean", "separate_video(path, clean=True)"),
    "alpha": Feature("--scan --alpha", "separate_video(path, alpha=True)"),
    "exact": Feature("--exact --scale 0.25", "separate_video(path, exact=True, scale=0.25)"),
    "labels": Feature("--scan --labels", "scan_video(path, labels=True)"),
    "digest": Feature("--scan --digest", None),
    "photos": Feature("--scan", "scan_video(path)", photos),
    "H.265": Feature("--scan", "scan_video(path)", h265),
}


def times(feature: Feature, path: Path) -> list[str]:
    flags = [*feature.flags.split(), "-q", "--overwrite", "-o", path.with_name("out")]
    floor = run([sys.executable, "-c", _FLOOR, path]).seconds
    commands = [[*COMMAND, path, *flags]]
    if feature.call:
        code = f"import rpca_torch; path = {str(path)!r}\nfor _ in rpca_torch.{feature.call}: pass"
        commands.append([sys.executable, "-W", "ignore", "-c", code])
    seconds = [run(command).seconds for command in commands]
    return [*(f"{each:.1f} ({each / floor:.1f})" for each in seconds), "–"][:2]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--only", nargs="+", choices=FEATURES, default=list(FEATURES))
    arguments = parser.parse_args()
    print(hardware())
    frames = [*itertools.islice(pictures(arguments.video), FRAMES)]
    aspect = frames[0].shape[0] / frames[0].shape[1]
    sized = [[cv2.resize(f, (w, round(w * aspect / 2) * 2)) for f in frames] for w in WIDTHS]

    def row(name):
        feature = FEATURES[name]
        with tempfile.TemporaryDirectory() as folder:
            paths = [feature.make(each, Path(folder, str(n))) for n, each in enumerate(sized)]
            cells = [cell for path in paths for cell in times(feature, path)]
        return [f"{name}: `{feature.flags}`", *cells]

    ways = [f"{size}: {way}" for size in ("small", "large") for way in ("command", "Python")]
    table(["seconds (over the floor)", *ways], map(row, arguments.only))


if __name__ == "__main__":
    main()
