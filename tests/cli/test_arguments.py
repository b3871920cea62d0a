"""Inputs from a file, the output folder, and the manual's systemd unit."""

import json
import re
import shlex
from pathlib import Path

import pytest

from rpca_torch.cli import LOGIN_REFUSED
from rpca_torch.cli.arguments import parse
from rpca_torch.errors import UsageError
from tests.helpers.camera import serve_site, whole
from tests.helpers.footage import all_bytes, command
from tests.helpers.visitors import record_visitors

DOOR = "rtsp://me:hunter2@127.0.0.1/tür"
YARD = "http://127.0.0.1/feed?password=hunter2#1"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        f"{DOOR}\n{YARD}",
        f"\ufeff{DOOR}\r\n\r\n{YARD}\r\n",
        f"# the door\r\t{DOOR} \xa0\r \r'{YARD}'",
    ],
)
def test_inputs_come_from_a_file_as_it_was_saved(text):
    Path("cameras.txt").write_bytes(text.encode())
    request = parse(["--live", "--inputs-from", "cameras.txt", "0"])
    assert (request.inputs, request.settings.cameras) == (["0", DOOR, YARD], 3)
    assert parse(["--inputs-from", "cameras.txt"]).inputs == [DOOR, YARD]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"\n# none yet\n", "names no input"),
        (DOOR.encode("utf-16"), "UTF-8"),
        (YARD.encode("utf-16-le"), "UTF-8"),
        (f"{DOOR}\nme:hunter2@127.0.0.1/feed".encode(), "line 2"),
        (b"rtsp:/me:hunter2@127.0.0.1/feed", "line 1"),
        (b"me hunter2 rtsp://127.0.0.1/feed", "line 1"),
    ],
)
def test_a_bad_file_of_inputs_is_refused_without_quoting_it(content, message):
    if content is not None:
        Path("cameras.txt").write_bytes(content)
    with pytest.raises(UsageError, match=message) as refusal:
        parse(["--live", "--inputs-from", "cameras.txt"])
    assert "hunter2" not in str(refusal.value)


def test_some_input_is_required():
    with pytest.raises(UsageError, match="INPUT is required"):
        parse(["--live"])


def test_certificates_are_verified_unless_that_is_turned_off():
    choices = [], ["--verify-tls"], ["--no-verify-tls"]
    assert [parse([DOOR, *flags]).settings.verify_tls for flags in choices] == [True, True, False]


@pytest.mark.parametrize("name", ["clean.mp4", "a/B.MOV", "events.csv", "still.png", "index.html"])
def test_an_output_that_is_named_like_a_file_must_be_shown_to_be_a_folder(name):
    with pytest.raises(UsageError, match=f"write -o .*, or -o {name}/ for a folder"):
        parse(["a.mp4", "-o", name])
    assert parse(["a.mp4", "-o", f"{name}/"]).settings.output == Path(name)
    Path(name).mkdir(parents=True)
    assert parse(["a.mp4", "-o", name]).settings.output == Path(name)


@pytest.mark.parametrize("name", ["out", "v1.2", "2024.03.14", "door.local", ".", "a.mp4/b"])
def test_other_names_are_folders(name):
    assert parse(["a.mp4", "-o", name]).settings.output == Path(name)


def test_the_manuals_unit_shows_no_password_and_stops_at_a_refused_one(tmp_path):
    def respond(path):
        asked.append(path)
        return whole(stream) if path == "/door" else (401, {}, [])

    manual = (Path(__file__).parents[2] / "docs" / "live.md").read_text(encoding="utf-8")
    unit = dict(re.findall(r"^(\w+)=(.*)", manual.replace("\\\n", ""), re.MULTILINE))
    line = unit["ExecStart"].replace("%d", ".").replace("/var/lib/rpca", "out")
    line = line.replace("/opt/rpca/notify.sh", "env")
    stream, asked = record_visitors(tmp_path / "a.ts", "person").read_bytes(), []
    with serve_site(respond) as site:
        Path(unit["LoadCredential"].partition(":")[0]).write_text(f"{site}/door\n{site}/yard\n")
        run = command(*shlex.split(line)[1:])
    assert run.returncode == LOGIN_REFUSED
    assert str(LOGIN_REFUSED) in unit["RestartPreventExitStatus"].split()
    assert asked.count("/yard") == 1
    (summary,) = Path("out").glob("*.json")
    assert json.loads(summary.read_text())["events"] == 1
    assert "RPCA_PHASE=end" in run.stdout
    written = all_bytes("out")
    assert b"hunter2" not in written + (run.stdout + run.stderr).encode()
