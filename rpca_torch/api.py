"""Whole recordings and cameras from Python: `separate_video` and `scan_video`."""

import inspect
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, ParamSpec, TypeVar

import cv2
import numpy as np
import torch
from torch import Tensor

from . import options
from .activity import Event
from .errors import UsageError
from .pipeline.driver import drive
from .pipeline.job import Job
from .pipeline.notices import CallbackThread, Notice, Pairing, Phase
from .pipeline.progress import ProgressListener
from .pipeline.results import Begun, Item, Result, Separated, describe_event
from .pipeline.setup import Setup
from .reading.live.camera import ask_for_access
from .reading.opening import Input, name_of
from .threads import merged
from .video.records import SeparatedFrame, VideoEvent, typed

P = ParamSpec("P")
T = TypeVar("T")

_Item = tuple[Job, Item]


def _with_arguments(
    read: Callable[P, options.VideoRequest],
) -> Callable[[Callable[[options.VideoRequest], T]], Callable[P, T]]:
    """Give a function the arguments of ``read``, with their types and their documentation."""

    def decorate(function: Callable[[options.VideoRequest], T]) -> Callable[P, T]:
        def call(*arguments: P.args, **keywords: P.kwargs) -> T:
            return function(read(*arguments, **keywords))

        returned = function.__annotations__["return"]
        read.__qualname__ = "separate_video() or scan_video"  # for the error of an unknown keyword
        call.__name__ = call.__qualname__ = function.__name__
        call.__doc__ = f"{inspect.getdoc(function)}\n\n{inspect.getdoc(read)}"
        call.__annotations__ = read.__annotations__ | {"return": returned}
        vars(call)["__signature__"] = inspect.signature(read).replace(return_annotation=returned)
        return call

    return decorate


@_with_arguments(options.request)
def separate_video(request: options.VideoRequest) -> Generator[SeparatedFrame, None, None]:
    """Yield each frame of a video with its background, foreground, mask and objects.

    The results are those of ``rpca-video --mask --boxes``, and the keywords are its flags. Memory
    does not grow with the video's length. Leaving the loop releases the input.

    >>> video = torch.full((20, 3, 48, 64), 90, dtype=torch.uint8)
    >>> for t in range(20):
    ...     video[t, :, 16:28, 2 * t : 2 * t + 12] = 220
    >>> [result.boxes.tolist() for result in separate_video(video)][10]
    [[20, 16, 32, 28]]
    """
    with closing(
        _watch(request._replace(settings=replace(request.settings, mask=True, boxes=True)))
    ) as items:
        yield from (describe_frame(item, job) for job, item in items if isinstance(item, Result))


@_with_arguments(options.request)
def scan_video(request: options.VideoRequest) -> Generator[VideoEvent, None, None]:
    """Yield each event of a video once it is over: each stretch of time in which something moves.

    The events are the rows that ``rpca-video --scan`` writes, and the keywords are its flags.
    It makes no pictures, so it refuses ``clean`` and ``alpha``. Memory does not grow with the
    video's length. Leaving the loop releases the input.
    """
    for name in ("clean", "alpha"):
        if getattr(request.settings, name):
            raise ValueError(
                f"{name}: scan_video gives events and no pictures; "
                f"leave it out, or write separate_video(video, {name}=True)"
            )
    return _events(request._replace(settings=replace(request.settings, scan=True)))


def _events(request: options.VideoRequest) -> Generator[VideoEvent, None, None]:
    with closing(_watch(request)) as items:
        for job, item in items:
            if isinstance(item, Event):
                yield describe_event(item, job.reader.source)


def _watch(request: options.VideoRequest) -> Generator[_Item, None, None]:
    """Warnings arise in other threads, and are given in the caller's, where its filters apply."""
    inputs, settings, model, detector, listener = request
    setup = Setup(settings, quiet=True, inputs=inputs, model=model, detector=detector)
    if setup.labeller:
        setup.labeller.check()
    messages, failures = deque[str](), list[Exception]()

    def note(given: Input, message: str) -> None:
        messages.append(f"{name_of(given)}: {message}")

    def tell() -> None:
        while messages:
            warnings.warn(messages.popleft(), stacklevel=4)

    # As in the command, decoding and the caller need their share of the cores.
    threads = None if settings.exact else max(1, torch.get_num_threads() // 2)

    def watch(key: str, given: Input) -> Iterator[_Item]:
        try:
            with (
                closing(setup.open(given, ProgressListener(), partial(note, given))) as job,
                closing(drive(setup, given, job, threads=threads, linger=None)) as items,
            ):
                for item in items:
                    if isinstance(item, Begun):
                        announce("start", item.event, key, job)
                    elif isinstance(item, Event):
                        announce("end", item, key, job)
                    yield job, item
        except (OSError, UsageError) as error:
            failures.append(error)
            messages.extend([str(error)] * (len(inputs) > 1))
        pairing.conclude(key)

    def announce(phase: Phase, event: Event, key: str, job: Job) -> None:
        pairing.tell(Notice(phase, describe_event(event, job.reader.source), key, event.number))

    def in_turn() -> Generator[_Item | None, None, None]:
        for source in sources:
            yield from source

    for given in inputs if settings.live else ():
        ask_for_access(name_of(given))
    callbacks = CallbackThread(listener or (lambda phase, event: None), note)
    pairing = Pairing(callbacks.post)
    sources = [watch(str(place), given) for place, given in enumerate(inputs)]
    items = merged(sources, len(sources), linger=None) if settings.cameras > 1 else in_turn()
    with closing(items):
        try:
            for item in items:
                tell()
                yield from [item] if item else []
        finally:
            setup.stop.set()
            pairing.close()
            callbacks.close()
    tell()
    if failures:
        raise failures[0]


def describe_frame(result: Result, job: Job) -> SeparatedFrame:
    from torchvision.tv_tensors import BoundingBoxes  # its import takes seconds

    separated = result.separated
    assert separated is not None
    parts: dict[str, Any] = {
        name: _planes(separated, name) for name in ("frame", "background", "foreground", "mask")
    }
    if job.settings.clean:
        parts["clean"] = _planes(separated, "clean").to(job.device)
    if job.settings.alpha:
        parts["cutout"], parts["alpha"] = (
            _planes(separated, "alpha").to(job.device).tensor_split([-1])
        )
    objects = [[*seen.box, seen.number] for seen in sorted(result.objects)]
    table = torch.tensor(objects, dtype=torch.int64, device=job.device).view(-1, 5)
    boxes = BoundingBoxes(
        table[:, :4].contiguous(), format="XYXY", canvas_size=job.reader.shape[:2]
    )
    file = job.reader.source.place(result.when.seconds)[0]
    ids = table[:, 4].contiguous()
    if value_range := job.reader.value_range:
        parts["value_range"] = value_range.low, value_range.high
    return SeparatedFrame(*result.when, boxes=boxes, ids=ids, file=file, **typed(parts))


def _planes(separated: Separated, name: str) -> Tensor:
    """A (C, H, W) copy, as the pipeline shares its pictures between frames and between threads."""
    if name in separated.on_device:
        picture = separated.on_device[name]
        if name == "mask":
            return picture[None] > 0
        return picture.permute(2, 0, 1).clone(memory_format=torch.contiguous_format)
    # Not with torch, whose idle threads would then spin on the cores that the pipeline needs.
    image = separated.frame.image_bytes if name == "frame" else separated.pictures[name]
    return torch.from_numpy(image[None] > 0 if name == "mask" else np.stack(cv2.split(image)))
