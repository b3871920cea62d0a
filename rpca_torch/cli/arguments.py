"""The command's flags. Nothing here imports torch, so that ``--help`` answers at once."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from .. import __version__
from ..video import values
from ..video.errors import UsageError
from ..video.inputs import find_inputs, group_inputs
from ..video.settings import Settings, flag

_DESCRIPTION = """\
Split video into background and foreground by robust PCA.
Writes STEM.background.mp4, STEM.foreground.mp4 and STEM.json."""

_EXAMPLES = """\
examples:
  rpca-video input.mp4
  rpca-video input.mp4 --stable --delta 1e-4 -o out
  rpca-video night/ -o out --scan --clips --report --skip-existing
  rpca-video door-camera/ -o out --join --scan --clips
  rpca-video door.mp4 --scan --boxes --min-area 400 --ignore "0,0 320,0 320,40 0,40"
  rpca-video monday.mp4 --save-model door.pt && rpca-video tuesday.mp4 --model door.pt
  rpca-video --live rtsp://camera.local/stream --scan --clips
  rpca-video input.mp4 --exact --scale 0.25 --end 0:30"""

_AREAS = ("roi", "ignore")


class Request(NamedTuple):
    inputs: list[str | list[str]]
    """A list among them is the files of ``--join``."""
    many: bool
    """Whether this is a batch, if only of the one video that a folder or a wildcard held."""
    settings: Settings
    quiet: bool
    debug: bool
    workers: int | None


def parse(argv: Sequence[str]) -> Request:
    flags = vars(_parser().parse_intermixed_args(_join_corners(argv)))
    typed, *running = (flags.pop(name) for name in ("inputs", "quiet", "debug", "workers"))
    flags["stable"] |= flags["delta"] is not None
    flags |= {name: tuple(flags[name]) for name in _AREAS}
    inputs, settings = group_inputs(find_inputs(typed), Settings(**flags))
    if settings.save_model and len(inputs) > 1:
        raise UsageError(f"--save-model takes one input, got {len(inputs)}")
    if settings.output.exists() and not settings.output.is_dir():
        raise UsageError(f"-o: {settings.output} is not a folder")
    many = not settings.join and (len(inputs) > 1 or inputs != typed)
    return Request(inputs, many, settings, *running)


def _join_corners(argv: Sequence[str]) -> list[str]:
    """So that a polygon needs no quotes."""
    joined: list[str] = []
    for word in argv:
        in_area = len(joined) > 1 and joined[-2] in map(flag, _AREAS)
        if in_area and values.CORNER.match(joined[-1]) and values.CORNER.fullmatch(word):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: object) -> None:
        super().__init__(**options)  # type: ignore[arg-type]
        # So that "--delta -1e-4" is refused as a negative number, and not as a missing one.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rpca-video",
        usage="%(prog)s INPUT [INPUT ...] [-o DIR] [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    positive, non_negative = values.number(zero=False), values.number(zero=True)
    what = "a video, a folder of videos, or a folder of images"
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=what)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    def group(title: str) -> Callable[..., None]:
        section = parser.add_argument_group(title)

        def add(flags: str, help: str, **options: object) -> None:
            section.add_argument(*flags.split(), help=help, **(options or {"action": "store_true"}))  # type: ignore[arg-type]

        return add

    add = group("input")
    add(
        "--live",
        "each INPUT is a camera index, a URL or - for standard input; use past frames only",
    )
    add("--join", "read the files in time order as one recording")
    add("--gray", "work in grey")
    add("--scale", "resize the frames by this factor", type=positive, metavar="FACTOR")
    add(
        "--start --from",
        "where to begin, as seconds or [H:]M:S; torchrun needs --from",
        type=values.time,
        metavar="TIME",
    )
    add("--end --to", "where to stop", type=values.time, metavar="TIME")
    add(
        "--fps",
        "the frame rate of images, or of a file that states none or a wrong one",
        type=values.rate,
        metavar="RATE",
    )
    add(
        "--reconnect",
        "how long to wait for a lost stream (default: 10:00)",
        type=values.time,
        metavar="TIME",
    )
    add("--verify-tls", "refuse a stream whose certificate is not trusted, rather than warn")

    add = group("output")
    add(
        "-o --output", "the folder to write to (default: the current one)", type=Path, metavar="DIR"
    )
    add("--lossless", "write lossless .mkv files instead of .mp4")
    kinds = ["magnitude", "signed", "cutout"]
    add("--foreground", "|S| on black (default), S on grey, or the masked pixels", choices=kinds)
    add("--compare", "also write input, background and foreground side by side")
    add("--mask", "also write STEM.mask.mkv")
    add("--clean", "also write STEM.clean.mp4: the input without its moving things")
    add("--alpha", "also write STEM.alpha.mov: the moving things alone, with soft edges")
    add("--events", "also write STEM.events.csv, a row for each stretch of activity")
    add("--scan", "write the events and the summary, and no background or foreground video")
    add("--boxes", "also write STEM.boxes.csv, a row for each object in each frame")
    add("--clips", "also write STEM.clip-0001.mp4 and so on: the input during each event")
    add("--mute", "leave the sound out of the clips and the clean video")
    add("--still", "also write STEM.background.png")
    add("--report", "also write STEM.report.html")
    add("--save-model", "also save the background model", type=Path, metavar="FILE")
    add("--overwrite", "replace outputs that exist")
    add("--skip-existing", "keep outputs that exist, and write only those that are missing")

    add = group("events")
    area = {"type": values.areas, "action": "extend", "metavar": "AREA"}
    add("--roi", 'look only in this polygon, "X,Y X,Y X,Y", or where this image is bright', **area)
    add("--ignore", "the opposite of --roi; both may be given several times", **area)
    add("--min-area", "leave out smaller objects", type=values.whole(0), metavar="PIXELS")
    time = {"type": values.time, "metavar": "TIME"}
    add("--min-duration", "leave out shorter events (default: 0.15)", **time)
    add("--max-gap", "join events that are less than this apart (default: 1)", **time)

    add = group("method")
    add("--stable", "solve stable PCP; without --delta, the bound comes from the footage's noise")
    add("--delta", "the noise bound, on pixels scaled to 0..1; implies --stable", type=non_negative)
    add(
        "--noise-norm", "bound each pixel (inf, default) or their RMS (fro)", choices=["inf", "fro"]
    )
    add(
        "--sparse-weight",
        "the weight of S (default: 1/sqrt(p max(m, n)), where p is the share of known entries)",
        type=positive,
        metavar="MU",
    )
    add("--svd", "the SVD back end", choices=["auto", "exact", "gram", "randomized"])
    add("--exact", "solve the textbook problem on every frame, not on key frames")
    add(
        "--refit-every",
        "frames for each model (default: 2560)",
        type=values.whole(16),
        metavar="FRAMES",
    )
    add("--model", "apply a saved model instead of solving", type=values.file, metavar="FILE")
    add("--sensitivity", "above 1 the mask finds more, below 1 less", type=positive, metavar="X")

    add = group("running")
    add(
        "--device",
        "auto (default: CUDA where present), cpu, cuda, cuda:N or mps",
        type=values.device,
    )
    add("--max-memory", "the memory to plan within, such as 4G", type=values.size, metavar="SIZE")
    add(
        "--workers",
        "the most processes for a batch or a long scan (default: one for each core)",
        type=values.whole(1),
        metavar="COUNT",
    )
    add("-q --quiet", "print only errors")
    add("--debug", "show tracebacks and the decoder's messages")
    parser.set_defaults(**vars(Settings()) | {name: [] for name in _AREAS})
    return parser
