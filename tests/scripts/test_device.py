"""The script that checks a GPU must notice one that is wrong."""

import pytest
import torch

from scripts.benchmarks import device
from scripts.footage.scenes import to_tensor


@pytest.mark.parametrize(("factor", "verdict"), [(1 + 1e-6, "yes"), (1.1, "NO"), (torch.nan, "NO")])
def test_a_wrong_result_is_named(factor, verdict, scene):
    frames, mask, seconds = to_tensor(scene.frames) / 255, torch.from_numpy(scene.masks), 1.0
    results = {"L": frames, "background": frames}

    def run(name):
        if name == "cpu":
            return results | {"mask": mask}, seconds
        moved = mask if verdict == "yes" else mask.roll(3, -1)
        return {key: factor * value for key, value in results.items()} | {"mask": moved}, seconds

    assert [row[-1] for row in device.compare("work", run, "cuda")] == [verdict] * 3
