"""What the outputs are called, and which of them may be written."""

import glob
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path, PurePath

from ..addresses import Address
from ..errors import VideoError
from ..settings import Settings
from .numbering import FIRST, existing
from .summary import EarlierRun

_NUMBERED = {"clips", "crops"}


def choose_stems(
    inputs: Sequence[str | Sequence[str]],
    settings: Settings,
    warn: Callable[[str, str], None] = lambda name, message: None,
) -> list[str]:
    """One stem for each input. With ``--skip-existing``, none whose outputs show something else."""
    folder, groups = settings.output, [[one] if isinstance(one, str) else one for one in inputs]
    firsts = [names[0] for names in groups]
    feeds = [_live_stem(text, firsts, folder) if settings.live else None for text in firsts]
    own = iter(
        _distinct_stems([text for text, feed in zip(firsts, feeds, strict=True) if not feed])
    )
    stems = [feed or next(own) + "-joined" * settings.join for feed in feeds]
    kept = _earlier_stems(groups, feeds, settings) if settings.skip_existing else {}
    reserved = {stem.casefold() for stem in stems}
    chosen = {stem.casefold() for stem in kept.values()}

    def is_taken(index: int, stem: str) -> bool:
        if stem.casefold() in chosen or (stem != stems[index] and stem.casefold() in reserved):
            return True
        if not settings.skip_existing:
            return False
        if feeds[index]:
            return any(folder.glob(f"{glob.escape(stem)}.*"))
        earlier = EarlierRun.read(folder / f"{stem}.json")
        if earlier is None or not earlier.had_another_input(groups[index]):
            return False
        if _real(earlier.input) == _real(firsts[index]):
            warn(firsts[index], f"it has changed since {stem}.json was written, so it is done anew")
        return True

    for index, stem in enumerate(stems):
        stems[index] = kept.get(index) or _first(stem, partial(is_taken, index))
        chosen.add(stems[index].casefold())
    return stems


def _earlier_stems(
    groups: Sequence[Sequence[str]], feeds: Sequence[str | None], settings: Settings
) -> dict[int, str]:
    """Of the recordings that the folder has a summary of. Their stems may be others by now."""
    known = defaultdict[Path, list[tuple[str, EarlierRun]]](list)
    for path in sorted(settings.output.glob("[!.]*.json")):
        if (run := EarlierRun.read(path)) and bool(run.flags.get("join")) == settings.join:
            known[_real(run.input)].append((path.stem, run))
    stems = {}
    for index, names in enumerate(groups):
        runs = [] if feeds[index] else known[_real(names[0])]
        if same := next((each for each in runs if not each[1].had_another_input(names)), None):
            runs.remove(same)
            stems[index] = same[0]
    return stems


def _real(name: str) -> Path:
    return Path(os.path.realpath(name.replace("\0", "")))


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
    shared = {name: _shared_folder(group) for name, group in rivals.items()}
    siblings = Counter(
        (stem.casefold(), path.parent) for path, stem in zip(paths, stems, strict=True)
    )
    for index, path in enumerate(paths):
        if len(rivals[name := stems[index].casefold()]) > 1:
            suffix = [path.suffix[1:]] if siblings[name, path.parent] > 1 and path.suffix else []
            stems[index] = "-".join([*_own_folders(path, shared[name]), stems[index], *suffix])
    seen = set[str]()
    for index, stem in enumerate(stems):
        stems[index] = _first(stem, lambda candidate: candidate.casefold() in seen)
        seen.add(stems[index].casefold())
    return stems


def _absolute(text: str) -> PurePath:
    return PurePath(os.path.normpath(Path(text).absolute()))


def _shared_folder(paths: list[PurePath]) -> PurePath | None:
    """On Windows there may be none, not even a drive."""
    shared = set(paths[0].parents).intersection(*(path.parents for path in paths))
    return max(shared, key=lambda folder: len(folder.parts), default=None)


def _own_folders(path: PurePath, shared: PurePath | None) -> list[str]:
    """Those below what all its rivals share."""
    if shared is not None:
        return list(path.parent.parts[len(shared.parts) :])
    return [*re.findall(r"\w+", path.drive), *path.parent.parts[1:]]


def output_paths(stem: str, settings: Settings) -> dict[str, Path]:
    """The outputs that were asked for, by kind."""
    video = "mkv" if settings.lossless else "mp4"
    wanted = {
        "background": not settings.scan and f"background.{video}",
        "foreground": not settings.scan and f"foreground.{video}",
        "compare": settings.compare and f"compare.{video}",
        "mask": settings.mask and "mask.mkv",
        "clean": settings.clean and f"clean.{video}",
        "alpha": settings.alpha and "alpha.mov",
        "crops": settings.report and f"crop-{FIRST}.jpg",  # before the row that names it
        "events": (settings.events or settings.scan or settings.names_events) and "events.csv",
        "boxes": settings.boxes and "boxes.csv",
        "clips": settings.clips and f"clip-{FIRST}.mp4",
        "still": settings.still and "background.png",
        "report": settings.report and "report.html",
        "summary": "json",
    }
    paths = {
        kind: settings.output / f"{stem}.{ending}" for kind, ending in wanted.items() if ending
    }
    return paths if settings.save_model is None else {"model": settings.save_model, **paths}


def writable(
    paths: dict[str, Path], inputs: set[Path], settings: Settings, warn: Callable[[str], None]
) -> dict[str, Path]:
    """Those of ``paths`` that this run should write. ``inputs`` are resolved paths."""
    found = {
        kind: existing(path) if kind in _NUMBERED else [path] * os.path.lexists(path)
        for kind, path in paths.items()
    }
    if settings.skip_existing:
        missing = {kind: path for kind, path in paths.items() if not found[kind]}
        return _left_to_do(missing, paths["summary"], settings, warn)
    present = [path for group in found.values() for path in group]
    for path in present:
        if path.resolve() in inputs:
            raise VideoError(f"{path} is an input, so it is never overwritten: choose another -o")
        if path.is_dir():
            raise VideoError(f"{path} is a folder, where an output should go")
    if present and not settings.overwrite:
        raise VideoError(f"{present[0]} exists: pass --overwrite, or --skip-existing to keep it")
    return paths


def _left_to_do(
    missing: dict[str, Path], summary: Path, settings: Settings, warn: Callable[[str], None]
) -> dict[str, Path]:
    """Check that the ``missing`` outputs belong with those that ``summary`` tells of."""
    if (earlier := EarlierRun.read(summary)) is None:
        return missing
    if (flag := earlier.event_flag_unlike(settings)) and "clips" in missing:
        raise VideoError(
            f"{summary} has another {flag}, so the clips would not match it: pass --overwrite"
        )
    if flag:
        warn(
            f"the outputs that are kept were made with another {flag}; --overwrite makes them anew"
        )
    if settings.names_events and earlier.has_unnamed_events:
        warn("the events that are kept were not named; --overwrite makes them anew")
    if flag:
        missing.pop("crops", None)  # they would show other events
    # Crops alone are not worth a run: the folder may be from a release that made none.
    wanted = missing.keys() - {"crops"} - ({"clips"} if earlier.had_no_clips else set())
    return missing if wanted else {}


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
