"""The names of files that there is one of for each event. The first stands for all of them."""

import re
from pathlib import Path

FIRST = "0001"


def numbered(first: Path, number: int) -> Path:
    return first.with_name(f"{first.stem.removesuffix(FIRST)}{number:04}{first.suffix}")


def existing(first: Path, with_drafts: bool = False) -> list[Path]:
    name = rf"{re.escape(first.stem.removesuffix(FIRST))}\d{{4,}}{re.escape(first.suffix)}"
    pattern = re.compile(rf"{name}|\.{name}\.\w{{8}}\.partial" if with_drafts else name)
    return sorted(path for path in first.parent.glob("*.*-*") if pattern.fullmatch(path.name))
