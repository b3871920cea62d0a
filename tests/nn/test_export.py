"""A fitted subtractor outside Python, or at least outside this package."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from rpca_torch import BackgroundSubtractor
from rpca_torch.background import View
from scripts.examples import export_onnx
from scripts.footage.scenes import f_measure, render, to_tensor

STORED = Path(__file__).parents[1] / "stored"
ELSEWHERE = """
import sys, torch
program = torch.export.load("program.pt2").module()
torch.save([program(frames) for frames in torch.load("frames.pt")], "results.pt")
assert "rpca_torch" not in sys.modules
"""


def assert_alike(results, expected):
    *pictures, mask = map(torch.as_tensor, results)
    torch.testing.assert_close(pictures, list(expected[:2]), atol=1e-3, rtol=0)
    assert expected.mask.any()
    assert (mask != expected.mask).float().mean() < 1e-3


def test_a_program_loads_without_us_and_takes_any_count_of_frames(tmp_path):
    frames = to_tensor(render(12, (361, 383), side=40).frames) / 255  # reduced, and padded
    subtractor = BackgroundSubtractor(delta=0.01).fit(frames)
    count = torch.export.Dim("count", min=1)
    program = torch.export.export(subtractor, (frames[:2].clone(),), dynamic_shapes=({0: count},))
    assert program.module()(frames[:3]).mask.shape == (3, 1, 361, 383)
    torch.export.save(program, tmp_path / "program.pt2")
    torch.save(batches := [frames[:1], frames[5:]], tmp_path / "frames.pt")
    subprocess.run([sys.executable, "-c", ELSEWHERE], cwd=tmp_path, check=True)
    for batch, results in zip(batches, torch.load(tmp_path / "results.pt"), strict=True):
        assert_alike(results, subtractor(batch))


def test_onnx_runtime_runs_it_with_shake_correction(tmp_path):
    def shaken(t, frame, random):
        return np.roll(frame, random.integers(-2, 3, 2), (0, 1))

    frames = to_tensor(render(24, disturb=shaken).frames)
    subtractor = BackgroundSubtractor(delta=0.01).fit(frames)
    assert not subtractor.model.views[0].is_fixed
    export_onnx.export(subtractor, frames, tmp_path / "a.onnx")
    run = export_onnx.load(tmp_path / "a.onnx")
    for batch in (frames[:1], frames):
        assert_alike(run(batch), subtractor(batch))


def test_the_background_does_not_jump_with_the_pose():
    """Runtimes round differently, so a jump anywhere makes them disagree on some input."""
    known = torch.ones(6, 8, dtype=torch.bool)
    known[:, :2] = False
    view = View(torch.ones(1, 12, 16, 1), torch.ones(5, 6, 8), known, known & False)
    fields = torch.linspace(-2.5, 2.5, 2001).view(-1, 1, 1, 1).expand(-1, 6, 8, 2)
    canvases = view.basis.expand(len(fields), -1, -1, -1)
    backgrounds = view.place(canvases, 0 * canvases, fields).pictures
    assert (backgrounds[:, 6, 4].min(), backgrounds[:, 6, 4].max()) == pytest.approx((0, 1))
    assert backgrounds.diff(dim=0).abs().max() < 0.05


@pytest.mark.skipif(torch.__version__ < "2.14", reason="torch reads no program of a later torch")
def test_a_program_of_the_first_release_still_runs():
    scene = render(8, (32, 40), side=8)
    program = torch.export.load(STORED / "program-1.pt2")
    assert "rpca_torch.masks" in program.graph_module.code
    _, _, mask = program.module()(to_tensor(scene.frames[3:5]))
    assert f_measure(mask, scene.masks[3:5]) > 0.9


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")
def test_a_trace_does_not_keep_the_short_cuts_of_its_example():
    frames = to_tensor(render(12, where=lambda t: (20, 6 * t) if t > 1 else None).frames)
    subtractor = BackgroundSubtractor().fit(frames)
    traced = torch.jit.trace(subtractor, frames[:2], check_trace=False)
    assert_alike(traced(frames[5:7]), subtractor(frames[5:7]))


def test_it_compiles_as_one_graph(scene):
    frames = to_tensor(scene.frames)
    subtractor = BackgroundSubtractor().fit(frames)
    compiled = torch.compile(subtractor, backend="eager", fullgraph=True)
    assert (compiled(frames[20:22]).mask != subtractor(frames[20:22]).mask).float().mean() < 1e-3
