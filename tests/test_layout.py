"""Each part imports only from those above it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import rpca_torch

PACKAGE = Path(rpca_torch.__file__).parent
ORDER = ["falc", "problems", "imaging", "camera", "masks", "background", "activity"]
ORDER += ["compositing", "nn", "video", "cli"]
VIDEO_ORDER = [
    "sources",
    "modes",
    "scan",
    "lending",
    "pipeline",
    "segments",
    "api",
    "outputs",
    "run",
    "batch",
]
WITH_FACES = ["imaging", "camera", "masks", "background", "activity", "compositing"]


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


@pytest.mark.parametrize("part", WITH_FACES)
def test_others_import_only_a_packages_face(part):
    face = {name[-1] for name in imports(PACKAGE / part / "__init__.py")}
    used = {name for other in ORDER if other != part for name in imported_by(other)}
    assert {name[1] for name in used if name[0] == part} <= face


def test_no_modules_import_each_other():
    def module(path):
        return path.relative_to(PACKAGE).with_suffix("").parts

    paths = [path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"]
    modules = set(map(module, paths))
    graph = {
        module(path): {each for name in imports(path) for each in (name, name[:-1])} & modules
        for path in paths
    }
    TopologicalSorter(graph).prepare()  # it raises on a cycle
