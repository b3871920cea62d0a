"""The manual: its examples run, its links lead somewhere, and it names the whole public surface."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import rpca_torch
from rpca_torch.cli.arguments import make_parser, parse
from rpca_torch.reading.opening import name_of
from tests.helpers.footage import SAMPLE, outcomes

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL))


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(SAMPLE.parent)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "pycon")])
def test_the_python_examples_run(name):
    examples = doctest.DocTestParser().get_doctest(blocks(name, "pycon"), {}, name, name, 0)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


@pytest.mark.parametrize("name", [name for name in PAGES if "rpca-video " in blocks(name, "sh")])
def test_the_commands_run_or_without_their_footage_parse(name):
    lines = re.findall(r"(?:rpca-video|-m rpca_torch) (.*)", blocks(name, "sh"))
    assert lines
    for arguments in map(shlex.split, lines):
        if Path(name_of(parse(arguments).inputs[0])).exists():
            assert [outcome.error for outcome in outcomes(*arguments)] == [None]


def test_every_flag_and_public_name_is_documented():
    flags = set(re.findall(r"--[a-z-]+", make_parser().format_help()))
    assert flags <= set(re.findall(r"--[a-z-]+", text("command.md")))
    words = set(re.findall(r"\w+", text("python.md") + text("pcp.md") + text("problems.md")))
    assert {*rpca_torch.__all__, *rpca_torch.falc.__all__} <= words


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(name)):
        target = PAGES[name].parent / (path or name)
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target.name).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
