"""A camera's address: what is shown of it, and what its outputs are called."""

import json
import re

import pytest

from rpca_torch.folder.record import record_path
from rpca_torch.reading.addresses import redact
from rpca_torch.settings import Settings
from rpca_torch.writing.output_folder import OutputFolder


def stems(url, **settings):
    settings = Settings(live=True, overwrite="skip_existing" not in settings, **settings)
    (folder := OutputFolder([url], settings, (), has_index=False)).open()
    with folder.claim(0, pytest.fail, waits=False) as claim:
        return [claim.paths["summary"].stem]


@pytest.mark.parametrize(
    ("url", "host"),
    [
        ("rtsp://me:hunter2@cam/live", "cam"),
        ("rtsp://me:a@b/#hunter2@cam/live", "cam"),
        ("rtsp://me:my hunter2@cam:554/live", "cam:554"),
        ("rtsp://me:P@hunter2@[::1]:554", "[::1]:554"),
        ("http://cam/feed?user=me&password=hunter2&channel=1", "cam"),
        ("http://cam:81/feed?user=me&password=P@hunter2", "cam:81"),
        ("http://cam?loginuse=me&loginpas=my hunter2", "cam"),
        ("rtsp://cam/user=me_pwd=hunter2", "cam"),
        ("rtmp://cam/live/P@hunter2", "cam"),
        ("rtsp://hunter2@cam/live", "cam"),
        ("rtsp://me:hunter2/2@cam/live", ""),
        ("rtsp://hunter2:12/3@cam/live", ""),
        ("rtsp://cam:554/me/P@hunter2/live", ""),
    ],
)
def test_only_the_scheme_the_host_and_a_tag_are_shown(url, host, tmp_path):
    shown = redact(url)
    assert re.fullmatch(rf"{url[:4]}://{re.escape(host)}/#[0-9a-f]{{4}}", shown)
    assert redact(f"cannot open {url}") == f"cannot open {shown}"
    assert redact(f"{shown}: it froze") == f"{shown}: it froze"
    assert stems(url, output=tmp_path) == ["-".join(["stream", *re.findall(r"\w+", host)])]


def test_cameras_on_one_host_are_told_apart_but_a_new_password_is_no_new_camera():
    urls = ["rtsp://me:a@nvr/1", "rtsp://me:a@nvr/2", "rtsp://me:a@nvr/1?channel=2"]
    assert len(set(map(redact, urls))) == 3
    assert redact("rtsp://me:b@nvr/1") == redact(urls[0])


def test_a_second_camera_of_a_host_leaves_the_outputs_of_the_first_alone(tmp_path):
    def summary(stem, name):
        content = {"format_version": 1, "input": name, "settings": {}, "events": 0}
        (tmp_path / f"{stem}.json").write_text(json.dumps(content))
        record_path(tmp_path).unlink(missing_ok=True)  # as in the folder of an earlier release

    first, second = "rtsp://nvr/1", "rtsp://nvr/2"
    summary("stream-nvr", first)  # as the first release wrote it
    assert stems(first, output=tmp_path, skip_existing=True) == ["stream-nvr-2"]
    summary("stream-nvr", redact(first))
    assert stems(first, output=tmp_path) == ["stream-nvr"]
    (other,) = stems(second, output=tmp_path)
    assert other == f"stream-nvr-{redact(second)[-4:]}"
    summary(other, redact(second))
    (tmp_path / "stream-nvr.json").unlink()
    assert stems(second, output=tmp_path, skip_existing=True) == [f"{other}-2"]
