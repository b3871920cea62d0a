"""What the processes of a sharded solve must decide together."""

import pytest
import torch
import torch.distributed as dist

from rpca_torch import pcp, stable_pcp
from scripts.benchmarks.instances import planted, relative_error
from tests.helpers.processes import join_group, run_in_processes


def check_shard(rank, store):
    join_group(store, rank, 2)
    group = dist.group.WORLD

    def mine(matrix):
        return matrix.tensor_split([3])[rank]

    data, low_rank, _ = planted(200, 60, 3, 0.03)
    observed = planted(200, 60, 0, 0.1, seed=1).data == 0
    data[1, 1], data[0, 5], observed[1, 1] = 1e20, -(2.0**31), True  # all in the first shard
    whole = stable_pcp(data.float(), 1e-5, observed=observed)
    part = stable_pcp(mine(data).float(), 1e-5, observed=mine(observed), group=group)
    assert relative_error(part.low_rank, mine(low_rank)) < 1e-3
    assert part.objective == pytest.approx(whole.objective)
    assert relative_error(part.singular_values[:3], torch.linalg.svdvals(low_rank)[:3]) < 1e-4
    assert relative_error(part.U * part.singular_values @ part.V.T, part.low_rank) < 1e-5

    observed[2, :9] = False  # only the first process sees that the warm start is stale
    warm = stable_pcp(
        mine(data).float(), 1e-5, observed=mine(observed), group=group, warm_start=part
    )
    assert relative_error(warm.low_rank, mine(low_rank)) < 1e-3

    data[:2] = data[50:60] = 1e20
    rest = mine(data) < 1e20
    assert relative_error(pcp(mine(data), group=group).low_rank[rest], mine(low_rank)[rest]) < 1e-3

    tall = planted(20_000, 24, 2, 0.05, noise=0.1).data.float()  # a pilot, with no row of the first
    assert pcp(mine(tall), group=group).objective == pytest.approx(pcp(tall).objective, rel=2e-4)
    dist.destroy_process_group()


def test_fill_values_warm_starts_and_a_pilot_across_two_processes(tmp_path):
    run_in_processes(check_shard, 2, tmp_path / "store")
