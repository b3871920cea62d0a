"""A test's own processes. They are forked from one that has imported the libraries for all."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
import torch.distributed as dist

from rpca_torch import cli

LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
_METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
multiprocessing.set_forkserver_preload([__name__, "rpca_torch.cli.batch", "torch._dynamo"])


def run_in_processes(function, count, *arguments):
    """Each is given its rank first."""
    torch.multiprocessing.start_processes(function, arguments, count, start_method=_METHOD)


def join_group(store, rank, size):
    os.environ["GLOO_SOCKET_IFNAME"] = LOOPBACK
    torch.set_num_threads(1)
    # On busy cores, gloo's thread would interrupt ours and then spin on a lock that ours holds.
    if hasattr(os, "SCHED_BATCH"):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    dist.init_process_group("gloo", f"file://{store}", rank=rank, world_size=size)


class Command:
    """``rpca-video`` as a process of its own. ``prepare`` is called in it first."""

    def __init__(self, *arguments, cwd=".", prepare=None):
        self._arguments = [str(argument) for argument in arguments]
        self._folder = tempfile.TemporaryDirectory()
        self._logs = [Path(self._folder.name, name) for name in ("stdout", "stderr")]
        given = self._arguments, Path(cwd).absolute(), dict(os.environ), self._logs, prepare
        self._process = multiprocessing.get_context(_METHOD).Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def is_running(self):
        return self._process.is_alive()

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, seconds=120):
        self._process.join(seconds)
        status = self._process.exitcode
        self._process.kill()
        assert status is not None, "the command did not end"
        with self._folder:
            texts = [log.read_text() for log in self._logs]
        return subprocess.CompletedProcess(self._arguments, status, *texts)


def _run(arguments, cwd, environment, logs, prepare):
    for descriptor, log in enumerate(logs, 1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    if prepare:
        prepare()
    sys.argv[1:] = arguments
    cli.run()
