"""The memory limit of the process's cgroup, on made-up trees of ``/proc`` and ``/sys``."""

import math

import pytest

from rpca_torch.pipeline.cgroups import memory_limit
from rpca_torch.pipeline.memory import allowed

LIMIT = 2**27
UNLIMITED_V1 = 9223372036854771712


def v2(top="/", folder="/sys/fs/cgroup"):
    return f"30 24 0:26 {top} {folder} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"


def v1(top="/"):
    return (
        "37 36 0:33 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
        f"40 36 0:36 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    )


def tree(root, groups, mounts, limits):
    files = {f"sys/fs/cgroup/{name}": f"{value}\n" for name, value in limits.items()}
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


SYSTEMS = {
    "a service": ("0::/a/b\n", v2(), {"a/b/memory.max": LIMIT, "a/c/memory.max": 1}),
    "its slice": ("0::/a/b\n", v2(), {"a/b/memory.max": 2 * LIMIT, "a/memory.max": LIMIT}),
    "MemoryHigh": ("0::/a\n", v2(), {"a/memory.max": "max", "a/memory.high": LIMIT}),
    "a container with a namespace": ("0::/\n", v2(), {"memory.max": LIMIT}),
    "a container without": ("0::/docker/1/a\n", v2("/docker/1"), {"a/memory.max": LIMIT}),
    "an escaped name": ("0::/a\\x2db:c\n", v2("/a\\134x2db:c"), {"memory.max": LIMIT}),
    "Slurm on v1": (
        "5:cpu:/\n4:memory:/slurm/job_1/step_0\n0::/\n",
        v1() + v2(folder="/sys/fs/cgroup/unified"),
        {
            "memory/slurm/job_1/step_0/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/slurm/job_1/memory.limit_in_bytes": LIMIT,
        },
    ),
    "a container on v1": ("4:memory:/d/1\n", v1("/d/1"), {"memory/memory.limit_in_bytes": LIMIT}),
    "its hidden parent": (
        "4:memory:/\n",
        v1(),
        {"memory/memory.stat": f"cache 1\nhierarchical_memory_limit {LIMIT}"},
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_plan_is_within_the_least_limit_above_the_process(system, tmp_path):
    assert allowed(None, tree(tmp_path, *SYSTEMS[system])) == 0.9 * LIMIT


def test_there_may_be_no_cgroups_or_no_limit(tmp_path):
    assert memory_limit(tmp_path) == math.inf
    assert memory_limit(tree(tmp_path, "0::/a\n", v2(), {"a/memory.max": "max"})) == math.inf
    assert memory_limit(tree(tmp_path, "0::/../b\n", v2(), {"memory.max": 1})) == math.inf
