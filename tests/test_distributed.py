"""Several processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import pytest
import torch
import torch.distributed as dist
from torch.distributed.run import get_args_parser

from rpca_torch import RobustPCA, pcp, stable_pcp
from rpca_torch.cli.arguments import make_parser
from rpca_torch.falc.tensors import seeded_normal
from scripts.benchmarks.instances import planted, relative_error
from tests.helpers.footage import COMMAND, SAMPLE, Result, decode, levels_apart, lossless, rows
from tests.helpers.processes import LOOPBACK, Command, join_group, run_in_processes


def check_shard(rank, shares, store):
    join_group(store, rank, len(shares))
    data = planted(sum(shares), 30, 3, 0.05, noise=0.01).data
    mine = data.split(shares)[rank]
    cases = [
        (0, "inf", "auto"),
        (0, "inf", "exact"),
        (0.01, "inf", "randomized"),
        (0.3, "fro", "gram"),
    ]
    for delta, norm, svd in cases:
        whole = stable_pcp(data, delta, norm, svd=svd)
        part = stable_pcp(mine, delta, norm, svd=svd, group=dist.group.WORLD)
        assert part.objective == pytest.approx(whole.objective, rel=1e-6)
        assert part.rank == whole.rank
        assert part.low_rank.shape == mine.shape
        if len(mine):
            assert relative_error(part.low_rank, whole.low_rank.split(shares)[rank]) < 1e-5
        figures = [None] * len(shares)
        dist.all_gather_object(figures, (part.objective, part.rank, part.gap))
        assert len(set(figures)) == 1
    wide = planted(sum(shares), 100, 3, 0.05).data  # enough columns for thin steps
    part = pcp(wide.split(shares)[rank], group=dist.group.WORLD)
    assert part.objective == pytest.approx(pcp(wide).objective, rel=1e-6)
    turned = wide * torch.exp(1j * torch.arange(100)) + 0.01 * seeded_normal(*wide.shape)
    whole = stable_pcp(turned, "auto", max_rank=3)
    part = stable_pcp(turned.split(shares)[rank], "auto", max_rank=3, group=dist.group.WORLD)
    assert (part.rank, part.delta) == (3, pytest.approx(whole.delta))
    assert part.objective == pytest.approx(whole.objective, rel=1e-5)
    with pytest.raises(ValueError, match="NaN"):
        pcp(mine * (torch.nan if rank == 0 else 1), group=dist.group.WORLD)

    layer, alone = RobustPCA(steps=4, learnable=True), RobustPCA(steps=4, learnable=True)
    clips = seeded_normal(len(shares), 5, 1, 4, 4).float().sigmoid()
    parallel = torch.nn.parallel.DistributedDataParallel(layer)
    for _ in range(2):
        parallel(clips[rank]).background.square().mean().backward()
        alone(clips).background.square().mean().backward()
    torch.testing.assert_close(
        layer.log_penalties.grad, alone.log_penalties.grad, atol=1e-5, rtol=0
    )
    dist.destroy_process_group()


@pytest.mark.parametrize("shares", [[170, 30], [11, 0, 189]])
def test_a_sharded_solve_matches_one_process(shares, tmp_path):
    run_in_processes(check_shard, len(shares), shares, tmp_path / "store")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def set_rank(rank, shared):
    os.environ.update(shared, RANK=str(rank))


def launch(count, *arguments):
    """The processes as ``torchrun`` would start them, but with nobody to stop the survivors."""
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port(), "WORLD_SIZE": str(count)}
    shared |= {"GLOO_SOCKET_IFNAME": LOOPBACK, "OMP_NUM_THREADS": "1"}
    return [
        Command(*arguments, "--device", "cpu", prepare=partial(set_rank, rank, shared))
        for rank in range(count)
    ]


def test_torchrun_shares_a_batch_and_outlasts_a_bad_file(scene, tmp_path):
    inputs = [lossless(tmp_path / f"{name}.mkv", scene.frames) for name in "abc"]
    line = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    line += ["--master-addr", "127.0.0.1", "--master-port", free_port(), *COMMAND[1:]]
    flags = ["--from", "0.4", "--events"]
    result = subprocess.run(
        [*line, *inputs, "missing.mp4", "-o", tmp_path, "--device", "cpu", *flags],
        env={**os.environ, "GLOO_SOCKET_IFNAME": LOOPBACK},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode != 0
    assert "4 inputs: 3 done, 0 skipped, 1 failed" in result.stdout
    assert [len(decode(tmp_path / f"{name}.background.mp4")) for name in "abc"] == [38] * 3
    events = [(row["file"], row["start_seconds"]) for row in rows(tmp_path / "events.csv")]
    assert events == [(str(path), "0.400") for path in inputs]


def test_every_flag_has_a_spelling_that_torchrun_passes_on():
    def passes(flag):
        with suppress(SystemExit):
            given = get_args_parser().parse_args(["-m", "rpca_torch", "a.mp4", flag, "1"])
            return given.training_script_args == ["a.mp4", flag, "1"]

    for spellings in filter(None, (action.option_strings for action in make_parser()._actions)):
        assert any(map(passes, spellings)), spellings


def test_exact_shares_one_videos_pixels(clip, tmp_path):
    flags = ["--exact", "--lossless", "--mask", "--gray", "--scale", 0.49]
    for process in launch(3, clip, *flags, "-o", tmp_path):
        result = process.wait()
        assert (result.stderr, result.returncode) == ("", 0)
    alone, shared = Result(clip, *flags), json.loads((tmp_path / "clip.json").read_text())
    assert shared["fits"][0]["objective"] == pytest.approx(
        alone.summary["fits"][0]["objective"], 1e-4
    )
    assert levels_apart(decode(tmp_path / "clip.background.mkv"), alone["background"]) < 0.05


def test_when_one_process_dies_the_other_fails_and_leaves_nothing(tmp_path):
    writer, victim = launch(2, SAMPLE, "--exact", "--scale", 0.5, "-o", tmp_path)
    deadline = time.monotonic() + 90
    while not list(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.01)
    victim.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    victim.wait()
    result = writer.wait(60)
    assert len(result.stderr.splitlines()) == 1
    assert result.returncode == 1
    assert not list(tmp_path.iterdir())
