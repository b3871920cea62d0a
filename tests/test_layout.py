"""Each part imports only from those above it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import rpca_torch

PACKAGE = Path(rpca_torch.__file__).parent
ORDER = ["falc", "problems", "background", "activity", "nn", "video", "cli"]
VIDEO_ORDER = ["sources", "modes", "scan", "watch", "api", "outputs", "run", "batch"]


def imports(path):
    """The modules and names that a file imports, as tuples of parts below the package."""
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (tuple(name.split(".")[1:]) for name in names if name.startswith("rpca_torch."))


def imported_by(*part):
    place = PACKAGE.joinpath(*part)
    paths = list(place.rglob("*.py")) if place.is_dir() else [place.with_suffix(".py")]
    return {name for path in paths for name in imports(path)}


def test_every_part_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_parts_import_only_from_above(part):
    assert not {name[0] for name in imported_by(part)} & set(ORDER[ORDER.index(part) + 1 :])


@pytest.mark.parametrize("stage", VIDEO_ORDER)
def test_frames_flow_one_way(stage):
    used = {name[1] for name in imported_by("video", stage) if name[0] == "video"}
    assert not used & set(VIDEO_ORDER[VIDEO_ORDER.index(stage) + 1 :])
    assert stage != "outputs" or "modes" not in used
