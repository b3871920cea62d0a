"""The one way from an opened input to its results and events, for the command and for Python."""

from collections.abc import Generator

import torch.distributed as dist

from ..reading.opening import Input
from ..threads import BRIEFLY
from .following import follow
from .job import Job
from .labels.label_filter import LabelFilter
from .labels.label_queue import LabelQueue
from .progress import Mapper, in_turn
from .results import Item
from .segments import SegmentScanner, find_segments
from .setup import Setup
from .stitching import Stitcher


def drive(
    setup: Setup,
    given: Input,
    job: Job,
    *,
    group: "dist.ProcessGroup | None" = None,
    threads: int | None = None,
    linger: float | None = BRIEFLY,
    mapper: Mapper = in_turn,
    workers: int = 1,
) -> Generator[Item, None, None]:
    """Everything that is found in the ``given`` input, which ``setup`` has opened as ``job``.

    Each frame gives a `Result`. Each event that is kept is `Begun`, and is given itself once it is
    over, after a `Departure` for each of its visitors. A job that cannot fit in memory is refused
    at the call, before any output is touched.

    A long scan's segments are shared among ``workers`` by the ``mapper``. The other keywords are
    those of `follow`.
    """
    if segments := find_segments(job):
        scanner = SegmentScanner(setup, given, job)
        items = Stitcher(job).stitch(mapper(scanner, segments, job.progress, workers))
    else:
        items = follow(job, group, threads, linger)
    if setup.labeller:
        items = LabelQueue(job, setup.labeller).apply(items)
    return LabelFilter(job).apply(items)
