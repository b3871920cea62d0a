"""Time the whole command beside an OpenCV MOG2 loop and the codec floor, and measure its memory.

python -m scripts.benchmarks.command vtest.avi [--only speed large ...] [--device cuda]
    [--baseline CHECKOUT]
"""

import itertools
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import cv2

from rpca_torch.reading.opening import open_path
from rpca_torch.reading.reader import Reader
from rpca_torch.writing.encoding.codecs import Encoding
from rpca_torch.writing.encoding.encoder import VideoWriter
from scripts.benchmarks.harness import (
    COMMAND,
    add_baseline,
    command_of,
    hardware,
    median_seconds,
    run,
    table,
    video_parser,
)

LOOP = Path(__file__).with_name("opencv_loop.py")


def resized(source: Path, target: Path, size: tuple[int, int], count: int) -> Path:
    """``count`` frames of the source, looped if need be, as H.264 at another size."""
    reader = Reader(open_path(source))
    encoding = Encoding("mp4", "libx264", "yuv420p", {"preset": "superfast", "qp": "26"})
    writer = VideoWriter(target, size[::-1], reader.source.rate, encoding)
    frames = itertools.chain.from_iterable(itertools.repeat(reader))
    for index, frame in enumerate(itertools.islice(frames, count)):
        writer.write(cv2.resize(frame.image, size), float(index / reader.source.rate))
    writer.close()
    return target


def speed(video, folder, ours, baseline=None):
    commands = {
        "OpenCV MOG2 loop": [sys.executable, LOOP, "mog2", video, folder],
        "floor: decode once, encode twice as mp4v": [sys.executable, LOOP, "floor", video, folder],
        "`rpca-video --stable --delta 1e-4`": [*ours, video],
        "the same with `--mask`": [*ours, video, "--mask"],
    }
    if baseline:
        theirs = [*command_of(baseline), *ours[len(COMMAND) :], video]
        commands |= {"the baseline": theirs, "the baseline with `--mask`": [*theirs, "--mask"]}
    times = median_seconds(*([command] for command in commands.values()))
    rows = [(n, f"{t:.1f}", f"{t / times[0]:.2f}") for n, t in zip(commands, times, strict=True)]
    table(["median of three", "seconds", "over MOG2's"], rows)


def large(video, folder, ours):
    def rows():
        cases = [((1920, 1080), 795, []), ((3840, 2160), 120, ["--max-memory", "4G"])]
        for size, count, flags in cases:
            source = resized(video, folder / "large.mp4", size, count)
            floor = run([sys.executable, "-m", "scripts.benchmarks.codec_loop", source, folder])
            result = run([*ours, source, *flags])
            rates = (f"{count / each.seconds:.1f}" for each in (result, floor))
            ratio, peak = result.seconds / floor.seconds, result.peak_bytes / 2**30
            name = f"{size[0]}×{size[1]} {' '.join(flags)}".strip()
            yield name, count, *rates, f"{ratio:.2f}", f"{peak:.2f}"

    rates = ["frames a second", "decoding and encoding alone"]
    table(["size", "frames", *rates, "time over theirs", "peak GiB"], rows())


def sizes(video, folder, ours):
    """The loss is against the lossless outputs."""
    run([*ours, video])
    run([*ours, video, "--lossless"])
    outputs = [folder / f"{video.stem}.{kind}.mp4" for kind in ("background", "foreground")]
    megabytes = [path.stat().st_size / 1e6 for path in (video, *outputs)]
    losses = (f"{luma_psnr(path, path.with_suffix('.mkv')):.1f}" for path in outputs)
    figures = (f"{size:.2f}" for size in (*megabytes, sum(megabytes[1:]) / megabytes[0]))
    header = ["input", "MB", "background MB", "foreground MB", "both over the input"]
    table([*header, "background dB", "foreground dB"], [(video.name, *figures, *losses)])


def luma_psnr(first: Path, second: Path) -> float:
    pairs = zip(*(Reader(open_path(path), gray=True) for path in (first, second)), strict=True)
    errors = [cv2.norm(a.image, b.image, cv2.NORM_L2SQR) / a.image.size for a, b in pairs]
    return 10 * math.log10(255**2 * len(errors) / sum(errors))


def length(video, folder, ours):
    reader = Reader(open_path(video), scale=0.5)
    count, size = sum(1 for _ in reader), reader.shape[1::-1]
    runs = {n: run([*ours, resized(video, folder / "long.mp4", size, n * count)]) for n in (3, 30)}
    rows = [(n, f"{r.seconds:.1f}", f"{r.peak_bytes / 2**30:.2f}") for n, r in runs.items()]
    ratios = (runs[30].seconds / runs[3].seconds, runs[30].peak_bytes / runs[3].peak_bytes)
    table(
        ["loops at half size", "seconds", "peak GiB"],
        [*rows, ("ratio", *(f"{r:.2f}" for r in ratios))],
    )


def main():
    benchmarks = {function.__name__: function for function in (speed, large, sizes, length)}
    parser = video_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=benchmarks, default=list(benchmarks))
    add_baseline(parser)
    arguments = parser.parse_args()
    benchmarks["speed"] = partial(speed, baseline=arguments.baseline)
    print(hardware(arguments.device))
    with tempfile.TemporaryDirectory() as folder:
        ours = [*COMMAND, "--stable", "--delta", "1e-4", "-q", "--overwrite", "-o", folder]
        for name in arguments.only:
            benchmarks[name](arguments.video, Path(folder), [*ours, "--device", arguments.device])


if __name__ == "__main__":
    main()
