"""A process group on loopback, for a test's own processes."""

import multiprocessing
import os
import sys

import torch
import torch.distributed as dist

LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"


def run_in_processes(function, count, *arguments):
    """Each is given its rank first. They are forked from one that has imported torch for all."""
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    multiprocessing.set_forkserver_preload(["torch._dynamo", function.__module__])
    torch.multiprocessing.start_processes(function, arguments, count, start_method=method)


def join_group(store, rank, size):
    os.environ["GLOO_SOCKET_IFNAME"] = LOOPBACK
    torch.set_num_threads(1)
    # On busy cores, gloo's thread would interrupt ours and then spin on a lock that ours holds.
    if hasattr(os, "SCHED_BATCH"):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    dist.init_process_group("gloo", f"file://{store}", rank=rank, world_size=size)
