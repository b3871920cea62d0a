import pytest
import torch

from scripts.footage.scenes import render
from tests.helpers.footage import lossless

torch.set_num_threads(1)  # the problems are small, and idle threads spin

DEVICES = ["cpu"]
DEVICES += ["cuda"] if torch.cuda.is_available() else []
DEVICES += ["mps"] if torch.backends.mps.is_available() else []


@pytest.fixture(params=DEVICES)
def device(request):
    return torch.device(request.param)


@pytest.fixture(scope="session")
def scene():
    return render()


@pytest.fixture
def clip(scene, tmp_path):
    return lossless(tmp_path / "clip.mkv", scene.frames)
