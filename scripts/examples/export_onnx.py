"""Fit a subtractor to a video, export it to ONNX, and run it with ONNX Runtime.

python -m scripts.examples.export_onnx sample_data/street.mp4 street.onnx

It needs ``pip install onnx onnxscript onnxruntime``.
"""

import argparse
import gc
from contextlib import contextmanager
from pathlib import Path

import onnxruntime
import torch
import torch.fx.config

from rpca_torch import BackgroundSubtractor, read_video


@contextmanager
def quick_tracing():
    """Spare the exporter two chores: a stack trace for each node, and collections of garbage."""
    skipped_traces = getattr(torch.fx.config, "do_not_emit_stack_traces", False)  # 2.10 lacks it
    collected = gc.isenabled()
    torch.fx.config.do_not_emit_stack_traces = True
    gc.disable()
    try:
        yield
    finally:
        torch.fx.config.do_not_emit_stack_traces = skipped_traces
        if collected:
            gc.enable()


@quick_tracing()
@torch.no_grad()
def export(subtractor, frames, path):
    """The model takes any count of frames that are like ``frames``."""
    torch.onnx.export(
        subtractor.eval(),
        (frames[:2].clone(),),
        path,
        dynamic_shapes=({0: torch.export.Dim.DYNAMIC},),
        input_names=["frames"],
        output_names=["background", "foreground", "mask"],
        external_data=False,
        optimize=False,  # it takes a minute, and ONNX Runtime does as much when it loads the model
        verbose=False,
    )


def load(path):
    """A function from frames to the model's three outputs."""
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return lambda frames: session.run(None, {"frames": frames.numpy()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("model", type=Path)
    arguments = parser.parse_args()
    frames = read_video(arguments.video, end=20)
    subtractor = BackgroundSubtractor().fit(frames)
    export(subtractor, frames, arguments.model)
    some = frames[:: 1 + len(frames) // 16]
    differ = load(arguments.model)(some)[2] != subtractor(some).mask.numpy()
    print(f"ONNX Runtime's masks differ from the module's on {differ.mean():.4%} of the pixels")


if __name__ == "__main__":
    main()
