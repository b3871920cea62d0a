"""The stem that each input would like for its outputs' names."""

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath

from ..folder.record import Entry
from ..reading.addresses import Address
from ..settings import Settings

_Lookup = Callable[[str], Entry | None]
"""What the folder's record has under a stem."""


def propose_stems(
    inputs: Sequence[str | Sequence[str]], settings: Settings, entry_of: _Lookup
) -> list[str]:
    """One for each input, and no two alike."""
    firsts = [one if isinstance(one, str) else one[0] for one in inputs]
    feeds = [_live_stem(text, firsts, entry_of) if settings.live else None for text in firsts]
    paths = [_absolute(text) for text, feed in zip(firsts, feeds, strict=True) if not feed]
    own = iter(distinct_stems(paths))
    ending = "-joined" if settings.join else ""
    return _numbered_apart([feed or next(own) + ending for feed in feeds])


def _numbered_apart(stems: Sequence[str]) -> list[str]:
    """A stem that has come before gets the lowest number that makes it no other's."""
    wanted, given, result = {stem.casefold() for stem in stems}, set[str](), []
    for stem in stems:
        others = (f"{stem}-{number}" for number in itertools.count(2))
        spare = (other for other in others if other.casefold() not in wanted)
        choices = itertools.chain([stem], spare)
        result.append(next(choice for choice in choices if choice.casefold() not in given))
        given.add(result[-1].casefold())
    return result


def distinct_stems(paths: Sequence[PurePath]) -> list[str]:
    """Of absolute paths. Equal stems get their folders' names, then their extensions."""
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


def _live_stem(text: str, inputs: Sequence[str], entry_of: _Lookup) -> str | None:
    if text == "-":
        return "stdin"
    if text.isdecimal():
        return f"camera-{text}"
    if "://" in text:
        return _stream_stem(Address.of(text), inputs, entry_of)
    path = Path(text)
    return path.stem if path.is_char_device() or path.is_fifo() else None


def _stream_stem(address: Address, inputs: Sequence[str], entry_of: _Lookup) -> str:
    """Its host, and also its tag if this run or this folder has another camera on that host."""
    stem = "-".join(["stream", *re.findall(r"\w+", address.host)])
    tagged, earlier = f"{stem}-{address.tag}", entry_of(stem)
    cameras = {Address.of(text) for text in inputs if "://" in text}
    if earlier is not None and "/#" in earlier.name:  # summaries before 0.2.0 have no tag
        cameras.add(Address(address.host, earlier.name.rpartition("/#")[2]))
    is_shared = any(other.host == address.host and other != address for other in cameras)
    return tagged if is_shared or entry_of(tagged) else stem
