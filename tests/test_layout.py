"""Each part imports only from those above it."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import rpca_torch

PACKAGE = Path(rpca_torch.__file__).parent
ORDER = ["falc", "problems", "imaging", "camera", "masks", "background", "activity"]
ORDER += ["compositing", "nn", "video", "folder", "reading", "pipeline", "writing", "cli"]
WITH_FACES = ["imaging", "camera", "masks", "background", "activity", "compositing"]


@cache
def imports(path):
    """The modules and names that a file imports, as tuples of parts below the package."""
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    found = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        found += [tuple(name.split(".")[1:]) for name in names if name.startswith("rpca_torch.")]
    return found


def imported_by(*part):
    place = PACKAGE.joinpath(*part)
    paths = list(place.rglob("*.py")) if place.is_dir() else [place.with_suffix(".py")]
    return {name for path in paths for name in imports(path)}


def test_every_part_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_parts_import_only_from_above(part):
    assert not {name[0] for name in imported_by(part)} & set(ORDER[ORDER.index(part) + 1 :])


def test_the_outputs_know_nothing_of_how_frames_are_separated():
    used = {name[1] for name in imported_by("writing") if name[0] == "pipeline"}
    assert not used & {"placing", "separating", "exact", "scan", "following", "driver", "segments"}


def test_each_class_has_a_name_of_its_own():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if type(node) is ast.ClassDef)
    assert not [name for name, count in names.items() if count > 1 and name[0] != "_"]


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
