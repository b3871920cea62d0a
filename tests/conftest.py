import os

import cv2
import pytest
import torch
from threadpoolctl import threadpool_limits

from scripts.footage.scenes import render
from tests.helpers.footage import lossless

torch.set_num_threads(1)  # the problems are small, and idle threads spin
cv2.setNumThreads(1)
threadpool_limits(1, "blas")
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # in the tests' own processes too

DEVICES = ["cpu"]
DEVICES += ["cuda"] if torch.cuda.is_available() else []
DEVICES += ["mps"] if torch.backends.mps.is_available() else []


@pytest.fixture(autouse=True)
def ordinary_priority():
    """As root, the AV1 encoder makes its caller a real-time thread, which starves other workers."""
    yield
    if hasattr(os, "sched_getscheduler") and os.sched_getscheduler(0) == os.SCHED_FIFO:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


@pytest.fixture(params=DEVICES)
def device(request):
    return torch.device(request.param)


@pytest.fixture(scope="session")
def scene():
    return render()


@pytest.fixture
def clip(scene, tmp_path):
    return lossless(tmp_path / "clip.mkv", scene.frames)
