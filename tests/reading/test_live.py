"""Streams that drop, stall, send rubbish or end."""

import itertools
import os
import threading
import time
from datetime import datetime

import cv2
import numpy as np
import pytest

from rpca_torch.errors import VideoError
from rpca_torch.limits import Limits
from rpca_torch.log import Log
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from tests.helpers.camera import MULTIPART, paced, part, serve, serve_rtsp
from tests.helpers.recordings import numbered, numbers, record, times


def watch(text, count=None, stop=None, **settings):
    """The first ``count`` frames, and the warnings as they were given."""
    log = Log()
    reader = open_input(text, Settings(live=True, **{"reconnect": 20, **settings}), log.warn, stop)
    return list(itertools.islice(reader, count)), " | ".join(log.warnings)


@pytest.fixture
def recording(tmp_path):
    def make(name, count=20, first=0):
        return record(tmp_path / name, numbered(count, first), g="10").read_bytes()

    return make


@pytest.mark.parametrize("kind", ["a.ts", "a.264", "a.mjpeg"])
def test_a_dropped_connection_is_reopened_with_back_off(kind, recording):
    if kind == "a.mjpeg":
        answers = [paced(numbered(20, first), 100) for first in (0, 20)]
    else:
        answers = [[recording(kind, 20, first)] for first in (0, 20)]
    headers = MULTIPART if kind == "a.mjpeg" else None
    with serve(answers[0], None, None, answers[1], headers=headers) as url:
        frames, warnings = watch(url, 40)
    assert numbers(frames) == list(range(40))
    steps = np.diff(times(frames))
    assert steps.min() > 0
    assert steps[19] >= 0.25 + 0.5, "the two pauses between attempts are part of the time"
    assert warnings.count("trying to reopen") == warnings.count("is back at") == 1
    assert "hunter2" not in warnings


def test_an_rtsp_camera_keeps_its_timestamps_and_is_reopened(tmp_path):
    spells = [record(tmp_path / f"{at}.264", numbered(40, at), rate=25, bf="0") for at in (0, 40)]
    with serve_rtsp(*spells) as url:
        frames, warnings = watch(url, 80)
    assert numbers(frames) == list(range(80))
    assert np.delete(np.diff(times(frames)), 39) == pytest.approx(0.04)
    assert "is back at" in warnings


def test_a_camera_that_films_the_same_again_is_no_file(recording):
    data = recording("a.ts")
    with serve([data], [data[:1880], 1.1, data[1880:]]) as url:
        assert numbers(watch(url, 40)[0]) == 2 * list(range(20))


def test_a_stalled_stream_is_reopened():
    stalling = itertools.chain(paced(numbered(40), 200), [60])
    with serve(stalling, [60], paced(numbered(10, 40), 100), headers=MULTIPART) as url:
        frames, warnings = watch(url, 50, limits=Limits(stall_seconds=0.5))
    assert numbers(frames) == list(range(50))
    assert np.diff(times(frames))[39] > 1
    assert "it fell silent" in warnings


@pytest.mark.parametrize("bad", [part(b"\xff\xd8 no picture" * 40), b"no part at all\r\n" * 9])
def test_three_bad_frames_end_nothing(bad):
    chunks = [*map(part, numbered(40)), bad, bad, bad, *map(part, numbered(10, 40)), 60]
    with serve(chunks, headers=MULTIPART) as url:
        frames, warnings = watch(url, 50)
    assert numbers(frames) == list(range(50))
    assert "damaged data" in warnings
    assert "reopen" not in warnings


@pytest.mark.parametrize("later", [[], [[part(b"rubbish" * 99)]] * 9])
def test_a_stream_that_never_comes_back_is_an_error(later):
    frames = []
    with serve(paced(numbered(10), 100), *later, headers=MULTIPART) as url:
        reader = open_input(url, Settings(live=True, reconnect=0.5))
        began = time.monotonic()
        with pytest.raises(VideoError, match=r"did not come back within 0\.5 seconds") as caught:
            frames.extend(reader)
    assert time.monotonic() - began >= 0.5
    assert len(frames) == 10
    assert "hunter2" not in str(caught.value)


def test_stopping_ends_the_wait():
    stop = threading.Event()
    with serve(paced(numbered(10), 100), headers=MULTIPART) as url:
        reader = open_input(url, Settings(live=True), lambda message: stop.set(), stop)
        assert len(list(reader)) == 10


def test_a_stream_that_does_not_open_is_an_error_at_once():
    with serve() as url, pytest.raises(VideoError, match="no video could be opened") as caught:
        watch(url)
    assert "hunter2" not in str(caught.value)
    assert caught.value.__suppress_context__


def test_mjpeg_gets_the_times_of_arrival_however_late_it_is_read():
    sent = []

    def camera():
        for first in (0, 20):
            for chunk in paced(numbered(20 if first == 0 else 4, first), 10):
                sent.append(time.monotonic())
                yield chunk
            yield 0.5 if first == 0 else 60

    before, warnings = datetime.now(), []
    with serve(camera(), headers=MULTIPART) as url:
        reader = open_input(url, Settings(live=True), warnings.append)
        while len(sent) < 24:
            time.sleep(0.05)
        frames = list(itertools.islice(reader, 24))
    assert times(frames) == pytest.approx(np.array(sent) - sent[0], abs=0.15)
    assert reader.source.rate == pytest.approx(10, abs=1.5)
    assert reader.source.real_time
    assert abs((reader.source.time_of_day(0) - before).total_seconds()) < 1
    assert not warnings


@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.264"])
@pytest.mark.parametrize("sized", [False, True])
def test_a_file_over_http_ends(name, sized, recording):
    data = recording(name, 50)
    headers = {"Content-Length": len(data)} if sized else None
    with serve(*[[data]] * (1 if sized else 9), headers=headers) as url:
        frames, warnings = watch(url)
    assert (numbers(frames), warnings) == (list(range(50)), "")
    assert times(frames) == pytest.approx(np.arange(50) / 10)


def test_a_saved_mjpeg_stream_over_http_ends():
    data = b"".join(map(part, numbered(20)))
    with serve([data], headers={**MULTIPART, "Content-Length": len(data)}) as url:
        assert numbers(watch(url)[0]) == list(range(20))


@pytest.mark.parametrize("sized", [False, True])
def test_a_download_that_breaks_off_goes_on_where_it_was(sized, recording):
    data = recording("a.ts", 100)
    headers = {"Content-Length": len(data)} if sized else None
    with serve([data[: 188 * 150]], *[[data]] * 9, headers=headers) as url:
        frames, warnings = watch(url)
    assert numbers(frames) == [round(10 * seconds) for seconds in times(frames)]
    assert 97 <= len(frames) == len({*numbers(frames)})
    assert "trying to reopen" in warnings


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.264"])
def test_a_pipe_ends(name, recording, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(recording(name, 50),), daemon=True).start()
    frames, warnings = watch(str(pipe), start=1)
    assert (numbers(frames), warnings) == (list(range(10, 50)), "")
    assert times(frames) == pytest.approx(np.arange(10, 50) / 10)


@pytest.mark.parametrize(("text", "device"), [("/dev/video0", "/dev/video0"), ("1", 1)])
def test_a_camera_goes_on_through_bad_frames_and_being_unplugged(text, device, monkeypatch):
    images = numbered(9)
    spells, opened = [[*images[:3], None, None, None, *images[3:6]], None, [*images[6:]]], []

    class Device:
        def __init__(self, device, backend):
            opened.append(device)
            self.images = spells.pop(0)

        def isOpened(self):
            return self.images is not None

        def get(self, key):
            return 30.0

        def read(self):
            image = self.images.pop(0) if self.images else None
            return image is not None, image

        def release(self):
            pass

    monkeypatch.setattr(cv2, "VideoCapture", Device)
    frames, warnings = watch(text, 9)
    assert (numbers(frames), opened) == (list(range(9)), [device] * 3)
    assert np.diff(times(frames))[5] >= 0.25
    assert "damaged data" in warnings
    assert "the camera gives no frames" in warnings
