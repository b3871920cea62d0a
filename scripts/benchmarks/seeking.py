"""The last 30 seconds of an hour's recording, beside its first 30.

python -m scripts.benchmarks.seeking sample_data/street.mp4
"""

import itertools
import tempfile
from fractions import Fraction
from pathlib import Path

import av

from rpca_torch import read_video
from scripts.benchmarks.harness import COMMAND, hardware, run, table, timed, video_parser

RATE, HOUR, EXCERPT = 25, 3600, 30
GROUP = 50
"""Frames from one key frame to the next, as is usual for a surveillance camera."""
KINDS = {"mp4": "mp4", "mkv": "matroska", "ts": "mpegts", "264": "h264"}


def write_hour(video: Path, path: Path) -> None:
    """Encode the video's first frames once, and repeat the packets."""
    with av.open(video) as source, av.open(path, "w", format=KINDS[path.suffix[1:]]) as output:
        frames = list(itertools.islice(itertools.cycle(source.decode(video=0)), 3 * GROUP))
        options = {"g": str(GROUP), "sc_threshold": "0", "bf": "0", "preset": "veryfast"}
        stream = output.add_stream("libx264", RATE, options)
        codec = stream.codec_context
        codec.width, codec.height = frames[0].width, frames[0].height
        encoded = []
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base, frame.pict_type = index, Fraction(1, RATE), 0
            encoded += stream.encode(frame)
        encoded += stream.encode()
        for index, original in zip(range(HOUR * RATE), itertools.cycle(encoded)):
            packet = av.Packet(bytes(original))
            packet.stream, packet.is_keyframe = stream, original.is_keyframe
            packet.pts, packet.dts, packet.duration = index, index, 1
            packet.time_base = Fraction(1, RATE)
            output.mux(packet)


def rows(video: Path, folder: Path, device: str):
    for suffix in KINDS:
        write_hour(video, path := folder / f"hour.{suffix}")
        flags = ["-o", folder, "--overwrite", "--quiet", "--device", device]
        first, last = (
            run([*COMMAND, path, *flags, *span]).seconds
            for span in (["--end", EXCERPT], ["--start", "59:30"])
        )
        early, late = (
            timed(lambda span=span, path=path: len(read_video(path, **span)), repeats=2)
            for span in ({"end": EXCERPT}, {"start": HOUR - EXCERPT})
        )
        if not early[0] == late[0] == EXCERPT * RATE:
            raise SystemExit(f"{path.name}: read {early[0]} and {late[0]} frames")
        ratios = f"{last / first:.2f}", f"{late[1] / early[1]:.2f}"
        yield f"`.{suffix}`", f"{first:.1f} s", f"{last:.1f} s", *ratios
        path.unlink()


def main() -> None:
    arguments = video_parser(__doc__).parse_args()
    print(hardware(arguments.device))
    header = ["file", "`--end 30`", "`--start 59:30`", "ratio", "ratio for `read_video`"]
    with tempfile.TemporaryDirectory() as folder:
        table(header, rows(arguments.video, Path(folder), arguments.device))


if __name__ == "__main__":
    main()
