"""The command's flags. Nothing here imports torch, so that ``--help`` answers at once."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from .. import __version__, values
from ..errors import UsageError
from ..reading.inputs import find_inputs, group_inputs
from ..settings import Settings, flag

_DESCRIPTION = """\
Split video into its empty scene and the things that move in it, by robust PCA.

Separate a video. This writes STEM.background.mp4 and STEM.foreground.mp4:
  rpca-video input.mp4 -o out
    --clean     the video without its moving things
    --alpha     the moving things alone, with soft edges

Find who came, and when, in a folder of recordings. Then open out/index.html:
  rpca-video night/ -o out --scan --clips --report
    --labels    name each event as a person, a vehicle or an animal
    --ignore    leave out a part of the picture
    --digest    one video of all the events

Watch cameras:
  rpca-video --live rtsp://door.local/stream -o today --scan --clips --report
    --on-event  run a command when something comes
    --inputs-from  take addresses with passwords from a file"""

_EXAMPLES = """\
examples:
  rpca-video input.mp4 --stable --delta 1e-4
    stable PCP, on key frames as by default
  rpca-video input.mp4 --exact --scale 0.25 --end 0:30
    --exact is the paper's problem: PCP on every pixel of every frame"""

_AREAS = ("roi", "ignore")


class CommandLine(NamedTuple):
    inputs: list[str | list[str]]
    """A list among them is the files of ``--join``."""
    many: bool
    """Whether this is a batch, if only of the one video that a folder or a wildcard held."""
    settings: Settings
    quiet: bool
    debug: bool
    workers: int | None
    on_event: list[str] | None


def parse(argv: Sequence[str]) -> CommandLine:
    flags = vars(make_parser().parse_intermixed_args(_join_corners(argv)))
    typed, on_event, reconnect = map(flags.pop, ("inputs", "on_event", "reconnect"))
    typed = [*typed, *flags.pop("inputs_from")]
    if not typed:
        raise UsageError("an INPUT is required, or --inputs-from with a file of them")
    quiet, debug, workers = map(flags.pop, ("quiet", "debug", "workers"))
    if reconnect is not None:
        flags |= {"reconnect": reconnect, "waits_at_start": True}
    flags["tells_starts"] = on_event is not None
    flags["stable"] |= flags["delta"] is not None
    flags["clips"] |= flags["digest"]
    flags |= {name: tuple(flags[name]) for name in _AREAS}
    inputs, settings = group_inputs(find_inputs(typed), Settings(**flags))
    if settings.save_model and len(inputs) > 1:
        raise UsageError(f"--save-model takes one input, got {len(inputs)}")
    if settings.output.exists() and not settings.output.is_dir():
        raise UsageError(f"-o: {settings.output} is not a folder")
    many = not settings.join and (len(inputs) > 1 or inputs != typed)
    return CommandLine(inputs, many, settings, quiet, debug, workers, on_event)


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


def make_parser() -> argparse.ArgumentParser:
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
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help=what)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    def group(title: str) -> Callable[..., None]:
        section = parser.add_argument_group(title)

        def add(flags: str, help: str, **options: object) -> None:
            section.add_argument(*flags.split(), help=help, **(options or {"action": "store_true"}))  # type: ignore[arg-type]

        return add

    time = {"type": values.time, "metavar": "TIME"}
    add = group("separating a video")
    add(
        "-o --output",
        "the folder to write to (default: the current one)",
        type=values.folder,
        metavar="DIR",
    )
    add("--clean", "also write STEM.clean.mp4: the input without its moving things")
    add("--alpha", "also write STEM.alpha.mov: the moving things alone, with soft edges")
    add("--mask", "also write STEM.mask.mkv")
    add("--compare", "also write input, background and foreground side by side")
    add("--still", "also write STEM.background.png")
    kinds = ["magnitude", "signed", "cutout"]
    add("--foreground", "|S| on black (default), S on grey, or the masked pixels", choices=kinds)
    add("--lossless", "write lossless .mkv files instead of .mp4")

    add = group("finding events")
    add("--scan", "write STEM.events.csv and STEM.objects.csv, and no video")
    add("--events", "write those tables as well as the videos")
    add("--clips", "also write STEM.clip-0001.mp4 and so on: the input during each event")
    add("--pad", "how much a clip shows before and after its event (default: 1.5)", **time)
    add("--annotate", "draw the boxes and the time on the clips")
    add("--mute", "leave the sound out of the clips and the clean video")
    add("--report", "also write STEM.report.html, crops, and for a batch or cameras index.html")
    add("--digest", "also write digest.mp4: all the events' clips in one video; implies --clips")
    add("--boxes", "also write STEM.boxes.csv, a row for each object in each frame")
    add("--labels", "name objects as person, vehicle or animal; needs the extra 'labels'")
    add("--only", "keep just the events with these labels", type=values.labels, metavar="LABEL,...")
    add("--label-model", "another detector, from the Hugging Face hub or a folder", metavar="NAME")
    area = {"type": values.areas, "action": "extend", "metavar": "AREA"}
    add(
        "--roi",
        'look only in X,Y,WIDTH,HEIGHT, in "X,Y X,Y X,Y", or where an image is bright',
        **area,
    )
    add("--ignore", "the opposite of --roi; both may be given several times", **area)
    add("--min-area", "leave out smaller objects", type=values.whole(0), metavar="PIXELS")
    add("--min-duration", "leave out shorter events (default: 0.15)", **time)
    add("--max-gap", "join events that are less than this apart (default: 1)", **time)
    add("--sensitivity", "above 1 it finds more, below 1 less", type=positive, metavar="X")

    add = group("watching cameras")
    add(
        "--live",
        "each INPUT is a camera index, a URL or - for standard input; use past frames only",
    )
    add(
        "--on-event",
        "run this when an event begins and ends; it gets RPCA_PHASE, RPCA_CLIP and so on",
        type=values.command,
        metavar="COMMAND",
    )
    add(
        "--max-disk",
        "remove the cameras' oldest clips to stay within this, such as 50G",
        type=values.size,
        metavar="SIZE",
    )
    add(
        "--reconnect",
        "how long to wait for a lost stream (default: 10:00); if given, also at the start",
        **time,
    )
    add(
        "--verify-tls",
        "whether to refuse a stream whose certificate is not trusted (default: yes)",
        action=argparse.BooleanOptionalAction,
    )

    add = group("reading")
    add(
        "--inputs-from",
        "read inputs from this file, one on each line, which keeps passwords out of ps",
        type=values.listed_inputs,
        action="extend",
        default=[],
        metavar="FILE",
    )
    add("--join", "read the files in time order as one recording")
    add("--gray", "work in grey")
    add("--scale", "resize the frames by this factor", type=positive, metavar="FACTOR")
    add("--start --from", "where to begin, as seconds or [H:]M:S; torchrun needs --from", **time)
    add("--end --to", "where to stop", **time)
    add(
        "--fps",
        "the frame rate of images, or of a file that states none or a wrong one",
        type=values.rate,
        metavar="RATE",
    )

    add = group("running")
    add("--overwrite", "replace outputs that exist")
    add("--skip-existing", "keep outputs that exist, and write only those that are missing")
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

    add = group("the model and its solver")
    add("--save-model", "also save the background model", type=Path, metavar="FILE")
    add("--model", "apply a saved model instead of solving", type=values.file, metavar="FILE")
    add("--plate", "a photo or a clip of the empty scene", type=values.file, metavar="FILE")
    add(
        "--refit-every",
        "frames for each model (default: 2560)",
        type=values.whole(16),
        metavar="FRAMES",
    )
    add("--exact", "solve the paper's problem on every frame, not on key frames")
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
    add("--max-rank", "the most singular values that L may have", type=values.whole(1), metavar="K")
    add("--svd", "the SVD back end", choices=["auto", "exact", "gram", "randomized"])
    parser.set_defaults(**vars(Settings()) | {name: [] for name in _AREAS} | {"reconnect": None})
    return parser
