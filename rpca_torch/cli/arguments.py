"""The command's flags. Nothing here imports torch, so that ``--help`` answers at once."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, NoReturn

from .. import __version__
from ..video.errors import UsageError
from ..video.settings import Settings

_DESCRIPTION = """\
Split fixed-camera video into background and foreground by robust PCA.
Writes STEM.background.mp4, STEM.foreground.mp4 and STEM.json."""

_EXAMPLES = """\
examples:
  rpca-video input.mp4
  rpca-video input.mp4 --stable --delta 1e-4 -o out
  rpca-video night/*.mp4 -o out --mask --events --report --skip-existing
  rpca-video monday.mp4 --save-model door.pt && rpca-video tuesday.mp4 --model door.pt
  rpca-video --live rtsp://camera.local/stream --events
  rpca-video input.mp4 --exact --scale 0.25 --end 0:30"""

_CLASHES = [
    ("exact", "live"),
    ("exact", "model"),
    ("exact", "save_model"),
    ("model", "save_model"),
    ("overwrite", "skip_existing"),
]


class Request(NamedTuple):
    inputs: list[str]
    settings: Settings
    quiet: bool
    debug: bool


def parse(argv: Sequence[str] | None) -> Request:
    values = vars(_parser().parse_intermixed_args(argv))
    inputs, quiet, debug = (values.pop(name) for name in ("inputs", "quiet", "debug"))
    values["stable"] |= values["delta"] is not None
    settings = Settings(**values)
    for first, second in _CLASHES:
        if values[first] and values[second]:
            raise UsageError(f"{_flag(first)} cannot be used with {_flag(second)}")
    for name in ("live", "save_model"):
        if values[name] and len(inputs) > 1:
            raise UsageError(f"{_flag(name)} takes one input, got {len(inputs)}")
    if settings.end is not None and settings.end <= settings.start:
        raise UsageError(
            f"--end ({settings.end:g} s) must come after --start ({settings.start:g} s)"
        )
    if settings.noise_norm != "inf" and not settings.stable:
        raise UsageError("--noise-norm needs --stable or --delta")
    if settings.output.exists() and not settings.output.is_dir():
        raise UsageError(f"-o: {settings.output} is not a folder")
    return Request(inputs, settings, quiet, debug)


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
    positive, non_negative = _number(zero=False), _number(zero=True)
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a video, or a folder of images")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    def group(title: str) -> Callable[..., None]:
        section = parser.add_argument_group(title)

        def add(flags: str, help: str, **options: object) -> None:
            section.add_argument(*flags.split(), help=help, **(options or {"action": "store_true"}))  # type: ignore[arg-type]

        return add

    add = group("input")
    add("--live", "INPUT is a camera index, a URL or - for standard input; use past frames only")
    add("--gray", "work in grey")
    add("--scale", "resize the frames by this factor", type=positive, metavar="FACTOR")
    add("--start", "where to begin, as seconds or [H:]M:S", type=_time, metavar="TIME")
    add("--end", "where to stop", type=_time, metavar="TIME")
    add("--fps", "the frame rate of images, or of a file without one", type=_rate, metavar="RATE")
    add(
        "--reconnect",
        "how long to wait for a lost stream (default: 10:00)",
        type=_time,
        metavar="TIME",
    )
    add("--roi", "detect only where this image is bright", type=Path, metavar="IMAGE")

    add = group("output")
    add(
        "-o --output", "the folder to write to (default: the current one)", type=Path, metavar="DIR"
    )
    add("--lossless", "write lossless .mkv files instead of .mp4")
    kinds = ["magnitude", "signed", "cutout"]
    add("--foreground", "|S| on black (default), S on grey, or the masked pixels", choices=kinds)
    add("--compare", "also write input, background and foreground side by side")
    add("--mask", "also write STEM.mask.mkv")
    add("--events", "also write STEM.events.csv, a row for each stretch of activity")
    add("--report", "also write STEM.report.html")
    add("--save-model", "also save the background model", type=Path, metavar="FILE")
    add("--overwrite", "replace outputs that exist")
    add("--skip-existing", "keep outputs that exist, and write only those that are missing")

    add = group("method")
    add("--stable", "solve stable PCP; without --delta, the bound comes from the footage's noise")
    add("--delta", "the noise bound, on pixels scaled to 0..1; implies --stable", type=non_negative)
    add(
        "--noise-norm", "bound each pixel (inf, default) or their RMS (fro)", choices=["inf", "fro"]
    )
    add(
        "--sparse-weight",
        "the weight of S (default: 1/sqrt(max(m, n)))",
        type=positive,
        metavar="MU",
    )
    add("--svd", "the SVD back end", choices=["auto", "exact", "gram", "randomized"])
    add("--exact", "solve the textbook problem on every frame, not on key frames")
    add("--refit-every", "frames for each model (default: 2560)", type=_frames, metavar="FRAMES")
    add("--model", "apply a saved model instead of solving", type=Path, metavar="FILE")
    add("--sensitivity", "above 1 the mask finds more, below 1 less", type=positive, metavar="X")

    add = group("running")
    add("--device", "auto (default: CUDA where present), cpu, cuda, cuda:N or mps", type=str)
    add("--max-memory", "the memory to plan within, such as 4G", type=_size, metavar="SIZE")
    add("-q --quiet", "print only errors")
    add("--debug", "show tracebacks and the decoder's messages")
    parser.set_defaults(**vars(Settings()))
    return parser


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(zero: bool) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = float(text)
        if not math.isfinite(value) or value < 0 or not (value or zero):
            bound = "that is not negative" if zero else "above 0"
            raise argparse.ArgumentTypeError(f"must be a finite number {bound}, got {text}")
        return value

    return number


def _time(text: str) -> float:
    if not re.fullmatch(r"(\d+:){0,2}(\d+\.?\d*|\.\d+)", text):
        raise argparse.ArgumentTypeError(f"must be seconds from 0 up, or [H:]M:S, got {text}")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


def _rate(text: str) -> Fraction:
    if re.fullmatch(r"\d+\.?\d*|\.\d+|\d+/0*[1-9]\d*", text) and 1e-6 <= Fraction(text) <= 1e6:
        return Fraction(text).limit_denominator(1_000_000)
    raise argparse.ArgumentTypeError(f"must be a rate such as 10, 0.5 or 30000/1001, got {text}")


def _frames(text: str) -> int:
    if not text.isdecimal() or int(text) < 16:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 16, got {text}")
    return int(text)


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([KMGT])i?)?B?", text, re.IGNORECASE)
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"must be a size such as 4G or 1500M, got {text}")
    return int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper()))
