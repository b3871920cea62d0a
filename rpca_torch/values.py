"""Reading the values of flags. Each function refuses a bad one in a line."""

import argparse
import math
import os
import re
import shlex
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

from .reading.inputs import IMAGE_SUFFIXES, is_known, is_video_name
from .settings import LABELS, Area, Polygon

_COORDINATE = r"-?\d+(?:\.\d*)?"
CORNER = re.compile(f"{_COORDINATE},{_COORDINATE}")
_RECTANGLE = re.compile(rf"[\s(\[]*{_COORDINATE}(\s*,\s*{_COORDINATE}){{3}}[\s)\]]*")
_FILE_SUFFIXES = {".csv", ".gif", ".htm", ".html", ".json", ".pt", *IMAGE_SUFFIXES}
"""Besides those of videos, the endings of what someone may expect ``-o`` to write."""
_QUOTED = re.compile(r"""^(["'])(.*)\1$""")


def number(zero: bool) -> Callable[[str], float]:
    def number(text: str) -> float:
        given = float(text)
        if not math.isfinite(given) or given < 0 or not (given or zero):
            bound = "that is not negative" if zero else "above 0"
            raise argparse.ArgumentTypeError(f"must be a finite number {bound}, got {text}")
        return given

    return number


def time(text: str) -> float:
    if not re.fullmatch(r"(\d+:){0,2}(\d+\.?\d*|\.\d+)s?", text):
        raise argparse.ArgumentTypeError(f"must be seconds from 0 up, or [H:]M:S, got {text}")
    parts = reversed(text.removesuffix("s").split(":"))
    return sum(float(part) * 60**place for place, part in enumerate(parts))


def rate(text: str) -> Fraction:
    if re.fullmatch(r"\d+\.?\d*|\.\d+|\d+/0*[1-9]\d*", text) and 1e-6 <= Fraction(text) <= 1e6:
        return Fraction(text).limit_denominator(1_000_000)
    raise argparse.ArgumentTypeError(f"must be a rate such as 10, 0.5 or 30000/1001, got {text}")


def whole(least: int) -> Callable[[str], int]:
    def whole(text: str) -> int:
        if text.isdecimal() and int(text) >= least:
            return int(text)
        raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, got {text}")

    return whole


def size(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([KMGT])i?)?B?", text, re.IGNORECASE)
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"must be a size such as 4G or 1500M, got {text}")
    return int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper()))


def device(text: str) -> str:
    if re.fullmatch(r"auto|(cpu|cuda|mps)(:(0|[1-9]\d?))?", text):
        return text
    raise argparse.ArgumentTypeError(f"unknown device {text!r}; use auto, cpu, cuda, cuda:N or mps")


def file(text: str) -> Path:
    if not os.path.lexists(text):
        raise argparse.ArgumentTypeError(f"{text}: No such file or directory")
    return Path(text)


def folder(text: str) -> Path:
    """A folder to write in. A new one with the name of a file needs a slash at its end."""
    path = Path(text)
    is_named_like_a_file = is_video_name(path) or path.suffix.lower() in _FILE_SUFFIXES
    if is_named_like_a_file and text.endswith(path.name) and not os.path.isdir(text):  # noqa: PTH112 (it never raises)
        raise argparse.ArgumentTypeError(
            f"must be a folder, in which the outputs are named after the input, got {text}: "
            f"write -o {path.parent}, or -o {text}/ for a folder of that name"
        )
    return path


def listed_inputs(text: str) -> list[str]:
    """The inputs in a file, one on each line. A line may hold a password, so none is quoted."""
    try:
        lines = Path(text).read_text(encoding="utf-8-sig").split("\n")
    except OSError as error:
        raise argparse.ArgumentTypeError(f"{text}: {error.strerror}") from None
    except UnicodeError:
        raise argparse.ArgumentTypeError(f"{text} must be saved as UTF-8 text") from None
    inputs = []
    for place, line in enumerate(lines, 1):
        name = _QUOTED.sub(r"\2", line.strip())
        if "\0" in name:
            raise argparse.ArgumentTypeError(f"{text} must be saved as UTF-8 text")
        if not name or name.startswith("#"):
            continue
        # A mistyped address would be shown whole, as the name of a file that is missing.
        if not is_known(name):
            raise argparse.ArgumentTypeError(
                f"line {place} of {text} is neither a file that exists nor an address, "
                "which begins with a scheme such as rtsp"
            )
        inputs.append(name)
    if not inputs:
        raise argparse.ArgumentTypeError(f"{text} names no input")
    return inputs


def labels(text: str) -> tuple[str, ...]:
    words = set(text.lower().replace(",", " ").split())
    if not words or not words <= set(LABELS):
        raise argparse.ArgumentTypeError(f"must be some of {','.join(LABELS)}, got {text}")
    return tuple(word for word in LABELS if word in words)


def command(text: str) -> list[str]:
    """Split as a shell would, but that a backslash on Windows is part of a path."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = "" if os.name == "nt" else lexer.escape
    try:
        words = list(lexer)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"cannot be split into words: {error}") from None
    if not words:
        raise argparse.ArgumentTypeError("must name a program")
    return words


def areas(text: str) -> list[Area]:
    """An image, rectangles or polygons. A semicolon may part those, or a polygon's corners."""
    if os.path.lexists(text) or not re.fullmatch(r"[-\d\s.,;()\[\]]*", text):
        return [file(text)]
    parts = [*map(_coordinates, text.strip("; ").split(";"))]
    if all(len(part) == 2 for part in parts):
        parts = [[number for part in parts for number in part]]
    return [_polygon(part, text) for part in parts]


def _coordinates(text: str) -> list[float]:
    """A rectangle's are those of its corners, which lie inside it."""
    numbers = [*map(float, re.findall(_COORDINATE, text))]
    if not _RECTANGLE.fullmatch(text) or min(numbers[2:]) < 1:
        return numbers
    left, top, width, height = numbers
    right, bottom = left + width - 1, top + height - 1
    return [left, top, right, top, right, bottom, left, bottom]


def _polygon(numbers: list[float], text: str) -> Polygon:
    if len(numbers) < 6 or len(numbers) % 2 or not 1 < max(map(abs, numbers)) <= 30_000:
        raise argparse.ArgumentTypeError(
            'must be an image, or three or more corners in pixels, as "0,0 80,0 0,60", '
            f"or X,Y,WIDTH,HEIGHT, got {text}"
        )
    return tuple(zip(map(round, numbers[::2]), map(round, numbers[1::2]), strict=True))
