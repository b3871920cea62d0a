"""The time of ``--scan`` beside DVR-Scan's, and beside decoding alone.

python -m scripts.benchmarks.scan_speed CLIPS [--dvr-scan PATH] [--only busy ...] [--keep FOLDER]
    [--folder FOLDER] [--baseline CHECKOUT]

CLIPS holds ``vtest.avi`` and ``one-by-one-person-detection.mp4``. ``--keep`` saves the footage that
is made from them for the next run.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

import av
import cv2
import numpy as np

from rpca_torch.reading.inputs import is_video_name
from scripts.benchmarks.harness import (
    COMMAND,
    add_baseline,
    command_of,
    hardware,
    median_seconds,
    table,
)
from scripts.benchmarks.labelled import pictures
from scripts.footage import street

RATE, QUIET_SECONDS = 25, 180
QUIET_EVENTS = [(40.0, 46.0), (95.0, 101.0), (162.0, 168.0)]
_DECODE = """
import av, sys
for name in sys.argv[1:]:
    with av.open(name) as video:
        video.streams.video[0].thread_type = "AUTO"
        sum(1 for _ in video.decode(video=0))
"""


def write(path: Path, frames, rate, **options: str) -> None:
    """H.264 from PyAV's frames."""
    first = next(frames := iter(frames))
    with av.open(f"file:{path}", "w") as output:
        stream = output.add_stream("libx264", rate, options, height=first.height, width=first.width)
        for frame in itertools.chain([first], frames, [None]):
            output.mux(stream.encode(frame))


def frames_of(video: Path):
    return (av.VideoFrame.from_ndarray(picture, "rgb24") for picture in pictures(video))


def busy(clips: Path, folder: Path) -> None:
    """`vtest.avi` four times over"""
    frames = itertools.chain(*(frames_of(clips / "vtest.avi") for _ in range(4)))
    write(folder / "busy.mp4", frames, RATE, preset="veryfast")


def cuts(clips: Path, folder: Path) -> None:
    """twelve 15 s cuts of `one-by-one-person-detection.mp4`"""
    video = clips / "one-by-one-person-detection.mp4"
    with av.open(video) as container:
        rate = container.streams.video[0].average_rate
    for number in range(12):
        start = round(11 * number * rate)
        frames = itertools.islice(frames_of(video), start, start + round(15 * rate))
        write(folder / f"cut-{number:02}.mp4", frames, rate, preset="veryfast")


def quiet(clips: Path, folder: Path) -> None:
    """three minutes of quiet 1080p"""
    options = {"preset": "superfast", "crf": "26", "g": str(2 * RATE), "bf": "0"}
    write(folder / "quiet.mp4", _quiet_frames(), RATE, **options)


def _quiet_frames():
    """A street with sensor noise, which a figure crosses three times."""
    random, scene = np.random.default_rng(0), cv2.convertScaleAbs(street.street(1080, 1920))
    planes = cv2.cvtColor(scene, cv2.COLOR_RGB2YUV_I420)
    noise = random.normal(0, 2, (len(planes) + 500, 1920)).round().astype(np.int8)
    for index in range(RATE * QUIET_SECONDS):
        seconds, picture = index / RATE, planes
        for start, end in QUIET_EVENTS:
            if start <= seconds < end:
                figure = (1920 * (seconds - start) / (end - start), 800), (55, 170), 0
                drawn = cv2.ellipse(scene.copy(), figure, (150, 40, 45), cv2.FILLED)
                picture = cv2.cvtColor(drawn, cv2.COLOR_RGB2YUV_I420)
        grain = noise[random.integers(500) :][: len(planes)]
        yield av.VideoFrame.from_ndarray(cv2.add(picture, grain, dtype=cv2.CV_8U), "yuv420p")


def made(make, store: Path, arguments) -> list[Path]:
    if not (folder := store / make.__name__).exists():
        (unfinished := store / "unfinished").mkdir(parents=True)
        make(arguments.clips, unfinished)
        unfinished.rename(folder)
    return sorted(folder.iterdir())


def race(title: str, videos: list[Path], arguments) -> list[str]:
    with tempfile.TemporaryDirectory() as out:
        flags = [*videos, "--scan", "-q", "--overwrite", "-o", out]
        rivals = [[[*COMMAND, *flags]], [[sys.executable, "-c", _DECODE, *videos]]]
        if arguments.dvr_scan:
            rivals.append([[arguments.dvr_scan, "-i", v, "--scan-only", "--quiet"] for v in videos])
        if arguments.baseline:
            rivals.append([[*command_of(arguments.baseline), *flags]])
        ours, *others = median_seconds(*rivals)
    return [title, f"{ours:.1f}", *(f"{each:.1f} ({ours / each:.2f})" for each in others)]


def main():
    footage = {make.__name__: make for make in (busy, cuts, quiet)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--dvr-scan", help="its program")
    parser.add_argument("--folder", type=Path, help="of further videos, to scan as one batch")
    add_baseline(parser)
    parser.add_argument("--only", nargs="*", choices=footage, default=list(footage))
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    print(hardware())
    rivals = [
        "floor: decoding",
        arguments.dvr_scan and "DVR-Scan",
        arguments.baseline and "baseline",
    ]

    def rows(store):
        for make in map(footage.get, arguments.only):
            yield race(make.__doc__, made(make, store, arguments), arguments)
        if arguments.folder:
            videos = [p for p in sorted(arguments.folder.iterdir()) if is_video_name(p)]
            yield race(f"{len(videos)} videos in a folder", videos, arguments)

    with tempfile.TemporaryDirectory() as scratch:
        header = ["seconds (ours over them), median of three", "`--scan`", *filter(None, rivals)]
        table(header, rows(arguments.keep or Path(scratch)))


if __name__ == "__main__":
    main()
