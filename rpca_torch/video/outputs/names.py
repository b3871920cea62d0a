"""What the outputs are called, and which of them may be written."""

import glob
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path, PurePath

from ..addresses import Address
from ..errors import VideoError
from ..settings import Settings
from .summary import EarlierRun

_FIRST_CLIP = "clip-0001.mp4"


def choose_stems(inputs: Sequence[str | Sequence[str]], settings: Settings) -> list[str]:
    """One stem for each input. With ``--skip-existing``, none whose outputs show something else."""
    folder, groups = settings.output, [[one] if isinstance(one, str) else one for one in inputs]
    firsts = [names[0] for names in groups]
    feeds = [_live_stem(text, firsts, folder) if settings.live else None for text in firsts]
    own = iter(
        _distinct_stems([text for text, feed in zip(firsts, feeds, strict=True) if not feed])
    )
    stems = [feed or next(own) + "-joined" * settings.join for feed in feeds]
    reserved, chosen = {stem.casefold() for stem in stems}, set[str]()

    def is_taken(index: int, stem: str) -> bool:
        if stem.casefold() in chosen or (stem != stems[index] and stem.casefold() in reserved):
            return True
        if not settings.skip_existing:
            return False
        if feeds[index]:
            return any(folder.glob(f"{glob.escape(stem)}.*"))
        earlier = EarlierRun.read(folder / f"{stem}.json")
        return earlier is not None and earlier.had_another_input(groups[index])

    for index, stem in enumerate(stems):
        stems[index] = _first(stem, partial(is_taken, index))
        chosen.add(stems[index].casefold())
    return stems


def _first(stem: str, is_taken: Callable[[str], bool]) -> str:
    numbered = (f"{stem}-{number}" for number in itertools.count(2))
    return next(itertools.filterfalse(is_taken, itertools.chain([stem], numbered)))


def _distinct_stems(inputs: Sequence[str]) -> list[str]:
    """Equal stems get their folders' names, then their extensions."""
    paths = list(map(_absolute, inputs))
    stems = [(path.name if Path(path).is_dir() else path.stem) or "video" for path in paths]
    rivals = defaultdict(list)
    for path, stem in zip(paths, stems, strict=True):
        rivals[stem.casefold()].append(path)  # as many file systems ignore case
    for index, path in enumerate(paths):
        group = rivals[stems[index].casefold()]
        if len(group) > 1:
            folders = _own_folders(path, group)
            siblings = [other for other in group if other.parent == path.parent]
            suffix = [path.suffix[1:]] if len(siblings) > 1 and path.suffix else []
            stems[index] = "-".join([*folders, stems[index], *suffix])
    seen = set[str]()
    for index, stem in enumerate(stems):
        stems[index] = _first(stem, lambda candidate: candidate.casefold() in seen)
        seen.add(stems[index].casefold())
    return stems


def _absolute(text: str) -> PurePath:
    return PurePath(os.path.normpath(Path(text).absolute()))


def _own_folders(path: PurePath, rivals: list[PurePath]) -> list[str]:
    """Those below what all the rivals share. On Windows that may be nothing, not even a drive."""
    above = (folder for folder in path.parents if all(folder in rival.parents for rival in rivals))
    if (shared := next(above, None)) is not None:
        return list(path.parent.parts[len(shared.parts) :])
    return [*re.findall(r"\w+", path.drive), *path.parent.parts[1:]]


def output_paths(stem: str, settings: Settings) -> dict[str, Path]:
    """The outputs that were asked for, by kind. The first clip stands for all of them."""
    video = "mkv" if settings.lossless else "mp4"
    wanted = {
        "background": not settings.scan and f"background.{video}",
        "foreground": not settings.scan and f"foreground.{video}",
        "compare": settings.compare and f"compare.{video}",
        "mask": settings.mask and "mask.mkv",
        "events": (settings.events or settings.scan) and "events.csv",
        "boxes": settings.boxes and "boxes.csv",
        "clips": settings.clips and _FIRST_CLIP,
        "still": settings.still and "background.png",
        "report": settings.report and "report.html",
        "summary": "json",
    }
    paths = {
        kind: settings.output / f"{stem}.{ending}" for kind, ending in wanted.items() if ending
    }
    return paths if settings.save_model is None else {"model": settings.save_model, **paths}


def clip_path(first: Path, number: int) -> Path:
    return first.with_name(f"{first.name.removesuffix(_FIRST_CLIP)}clip-{number:04}.mp4")


def existing_clips(first: Path, with_drafts: bool = False) -> list[Path]:
    name = rf"{re.escape(first.name.removesuffix(_FIRST_CLIP))}clip-\d{{4,}}\.mp4"
    pattern = re.compile(rf"{name}|\.{name}\.\w{{8}}\.partial" if with_drafts else name)
    return sorted(path for path in first.parent.glob("*.clip-*") if pattern.fullmatch(path.name))


def writable(paths: dict[str, Path], inputs: set[Path], settings: Settings) -> dict[str, Path]:
    """Those of ``paths`` that this run should write. ``inputs`` are resolved paths."""
    found = {
        kind: existing_clips(path) if kind == "clips" else [path] * os.path.lexists(path)
        for kind, path in paths.items()
    }
    if settings.skip_existing:
        missing = {kind: path for kind, path in paths.items() if not found[kind]}
        return _left_to_do(missing, paths["summary"], settings)
    existing = [path for group in found.values() for path in group]
    for path in existing:
        if path.resolve() in inputs:
            raise VideoError(f"{path} is an input, so it is never overwritten: choose another -o")
        if path.is_dir():
            raise VideoError(f"{path} is a folder, where an output should go")
    if existing and not settings.overwrite:
        raise VideoError(f"{existing[0]} exists: pass --overwrite, or --skip-existing to keep it")
    return paths


def _left_to_do(missing: dict[str, Path], summary: Path, settings: Settings) -> dict[str, Path]:
    """Check that the ``missing`` outputs belong with those that ``summary`` tells of."""
    if (earlier := EarlierRun.read(summary)) is None:
        return missing
    if "clips" in missing and (flag := earlier.event_flag_unlike(settings)):
        raise VideoError(
            f"{summary} has another {flag}, so the clips would not match it: pass --overwrite"
        )
    return {} if [*missing] == ["clips"] and earlier.had_no_clips else missing


def _live_stem(text: str, inputs: Sequence[str], folder: Path) -> str | None:
    if text == "-":
        return "stdin"
    if text.isdecimal():
        return f"camera-{text}"
    if "://" in text:
        return _stream_stem(Address.of(text), inputs, folder)
    path = Path(text)
    return path.stem if path.is_char_device() or path.is_fifo() else None


def _stream_stem(address: Address, inputs: Sequence[str], folder: Path) -> str:
    """Its host, and also its tag if this run or this folder has another camera on that host."""
    stem = "-".join(["stream", *re.findall(r"\w+", address.host)])
    tagged, earlier = f"{stem}-{address.tag}", EarlierRun.read(folder / f"{stem}.json")
    cameras = {Address.of(text) for text in inputs if "://" in text}
    if earlier is not None and "/#" in earlier.input:  # summaries before 0.2.0 have no tag
        cameras.add(Address(address.host, earlier.input.rpartition("/#")[2]))
    is_shared = any(other.host == address.host and other != address for other in cameras)
    return tagged if is_shared or any(folder.glob(f"{tagged}.*")) else stem
