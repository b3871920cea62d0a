"""Planning the work within a memory budget."""

import ctypes
import math
import platform
from pathlib import Path
from typing import NamedTuple

import psutil
import torch

from ..background import MAX_RANK
from ..errors import VideoError
from ..falc.tensors import is_cpu
from ..reading.reader import Reader
from ..settings import Settings
from . import cgroups

GIB = 2**30
BASE = 0.75 * GIB
"""The interpreter, the libraries, and the small copies of the key frames."""
_LADDER = [(64, MAX_RANK), (48, MAX_RANK), (32, MAX_RANK), (24, 6), (24, 3), (16, 1)]
"""Key frames and basis images, from what is best down to the least that works."""
_ENOUGH_KEYS = 24
"""Large frames have fewer key frames, down to this many, even where memory is plentiful."""
_LEAST_WAITING = 4
_CPU_VALUES = 11_000_000
_GPU_VALUES = 26_000_000
"""The most values in a batch of frames."""
_DETECTOR = 0.6 * GIB
_COMPOSITING = 24
"""How many pictures ``--clean`` and ``--alpha`` hold."""
_PRE_ROLL_SECONDS = 6
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_SMALLER = "--scale or --gray"


class MemoryPlan(NamedTuple):
    key_frames: int
    max_rank: int
    waiting: int
    """How many decoded frames may wait for their turn."""
    bytes: float
    """What a process needs for all that."""

    @property
    def references(self) -> int:
        """How many other pictures of the scene are held."""
        return self.key_frames // 5


def batch_length(reader: Reader, device: torch.device) -> int:
    """How many frames to work on at a time: what stays in a CPU's cache, or keeps a GPU busy."""
    most, values = (16, _CPU_VALUES) if is_cpu(device) else (64, _GPU_VALUES)
    return max(1, min(most, values // math.prod(reader.shape)))


def pre_roll_frames(reader: Reader, settings: Settings) -> int:
    """How many past frames ``--clips`` keeps in a live run. A recording is read again."""
    wanted = math.ceil(_PRE_ROLL_SECONDS * reader.source.rate) + 2
    return min(wanted, max(4, settings.limits.pre_roll_bytes // math.prod(reader.shape)))


def plan(
    reader: Reader, settings: Settings, device: torch.device, whole: float | None = None
) -> MemoryPlan:
    """Within ``whole`` bytes, or else what is `allowed` now."""
    limit, values = settings.max_memory, math.prod(reader.shape)
    recent = pre_roll_frames(reader, settings) if settings.clips and settings.live else 0
    fixed = _streaming(reader, device, settings.live) + recent * values
    fixed += _DETECTOR * settings.names_events / settings.cameras
    fixed += _COMPOSITING * values * settings.composites
    whole = whole or allowed(limit)
    share = BASE + (whole - BASE) / settings.cameras
    count = None if settings.live else reader.source.count_from_header
    size = reader.frame_bytes * (count + 1) if count else math.inf
    key_bytes = settings.limits.key_frame_bytes
    for key_frames, rank in _LADDER:
        if key_frames > max(_ENOUGH_KEYS, key_bytes / reader.frame_bytes):
            continue
        held = reader.frame_bytes * (1.2 * key_frames + 12)  # with those carried over or undecided
        needed = fixed + held + 2 * 4 * rank * values  # two models while one fades in
        if needed <= share:
            spare = min(share - needed, key_bytes - key_frames * reader.frame_bytes)
            if size <= min(share - needed, settings.limits.whole_recording_bytes):
                spare = max(spare, size)
            if reader.source.is_read_once and not settings.live:
                spare = min(share - needed, settings.limits.read_once_bytes)
            waiting = max(_LEAST_WAITING, int(spare // reader.frame_bytes))
            return MemoryPlan(key_frames, rank, waiting, needed + max(0, spare))
    height, width, _ = reader.shape
    subject = f"{reader.source.name}: {width}×{height} frames"
    subject += f" from each of {settings.cameras} cameras" * (settings.cameras > 1)
    raise _too_big(subject, BASE + (needed - BASE) * settings.cameras, whole, limit, _SMALLER)


class ExactBudget:
    """Checks that ``--exact`` fits: the frames, D, and the solver's four matrices of D's size."""

    def __init__(
        self, reader: Reader, limit: int | None, device: torch.device, shares: int
    ) -> None:
        self.reader, self.limit, self.shares = reader, limit, shares
        self.device = device
        self.budget = allowed(limit)
        self.device_budget = _free_on(device) if device.type == "cuda" else None

    def check(self, count: int) -> None:
        solver = count * math.prod(self.reader.shape) * 5 * 4 / self.shares + 6 * 8 * count**2
        host = (
            _streaming(self.reader, self.device) + 2 * count * self.reader.frame_bytes / self.shares
        )
        demands: list[tuple[float, float]] = [(host + solver, self.budget)]
        if self.device_budget is not None:
            demands = [(host, self.budget), (solver, self.device_budget)]
        for needed, budget in demands:
            if needed > budget:
                subject = f"{self.reader.source.name}: {count} frames with --exact"
                advice = f"{_SMALLER}, a shorter --start and --end, or leave out --exact"
                raise _too_big(subject, needed, budget, self.limit, advice)


def _free_on(gpu: torch.device) -> int:
    """The driver counts torch's cache as taken, though torch will use that first."""
    cached = torch.cuda.memory_reserved(gpu) - torch.cuda.memory_allocated(gpu)
    return torch.cuda.mem_get_info(gpu)[0] + cached


def release() -> None:
    """Hand freed memory back to the system. glibc keeps it, in a pool for each thread."""
    if _GLIBC is not None:
        _GLIBC.malloc_trim(0)


def _streaming(reader: Reader, device: torch.device, live: bool = False) -> float:
    """The batches on their way through the threads, and the codecs' own pictures."""
    length = batch_length(reader, device)
    if is_cpu(device):  # its short batches of large frames wait in more threads than a GPU's
        length = max(length, min(8, _GPU_VALUES // math.prod(reader.shape)))
    length = 1 if live else length
    return BASE + math.prod(reader.shape) * (28 * length + 28)


def allowed(limit: int | None, root: Path = Path("/")) -> float:
    """The bytes to plan within: ``limit``, or most of what is free and the cgroups allow."""
    if limit is not None:
        return limit
    available = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    return 0.9 * min(available, cgroups.memory_limit(root))


def _too_big(
    subject: str, needed: float, budget: float, limit: int | None, advice: str
) -> VideoError:
    source = "is available" if limit is None else "is allowed by --max-memory"
    rounded_up = math.ceil(10 * needed / GIB) / 10
    return VideoError(
        f"{subject} need {rounded_up:.1f} GiB of memory, but {budget / GIB:.1f} GiB {source}: "
        f"use {advice}"
    )
