"""A ``DataLoader`` forks, perhaps after an input was left early."""

import gc
import itertools
import multiprocessing
import threading
import time
from contextlib import nullcontext

import pytest

from rpca_torch import separate_video
from tests.helpers.camera import serve
from tests.helpers.recordings import numbered, orient, record


@pytest.fixture
def uncollected():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.parametrize("name", ["a.ts", "a.mp4"])
def test_a_child_can_free_what_an_input_has_left(name, uncollected, tmp_path):
    video = record(tmp_path / name, numbered(400).repeat(4, 1), g="10")
    is_stream = name == "a.ts"
    with serve([video.read_bytes()]) if is_stream else nullcontext(orient(video)) as given:
        threads = threading.active_count()
        assert [*itertools.islice(separate_video(given, live=is_stream), 1)]
        for _ in range(100):  # only what no thread holds is garbage
            time.sleep(0.05 * (threading.active_count() > threads))
    child = multiprocessing.get_context("fork").Process(target=gc.collect)
    child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0
