"""The ``rpca-video`` command: arguments in, messages out."""

import os
import signal
import sys
import threading
from typing import NoReturn

from ..errors import LoginRefused, UsageError
from ..pipeline.progress import in_turn
from ..settings import flag
from .arguments import CommandLine, parse
from .console import Console
from .processes import make_mapper
from .signals import on_signals
from .startup import count_cores, import_libraries, limit_threads, silence_libraries

FAILED = 1
MISUSED = 2
LOGIN_REFUSED = 3
"""It outranks `FAILED`, so that a service manager knows not to try the password again."""
_OWN_FILES = "/dev/stdin", "/dev/fd/", "/proc/self/"
"""Names that would mean something else in another process."""


def run() -> NoReturn:
    """The entry point. It owns the process, and so may set what the library leaves alone."""
    console = Console()
    try:
        request = parse(sys.argv[1:])
        console = Console(request.quiet, request.debug)
        _prepare_process(request)
        status = _execute(request, console)
    except UsageError as error:
        console.complain(f"error: {error}", error)
        status = MISUSED
    except KeyboardInterrupt as interrupt:
        console.complain("interrupted; unfinished outputs were removed")
        status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    # A thread may still be waiting inside OpenCV, where an orderly shutdown would hang or abort.
    os._exit(status)


def _execute(request: CommandLine, console: Console) -> int:
    import_libraries()
    from ..pipeline import memory
    from .batch import BatchRun
    from .failures import explain
    from .hook import Hook

    settings, cores = request.settings, count_cores()
    is_ours_alone = any(name in str(request.inputs) for name in _OWN_FILES)
    workers = 1 if is_ours_alone else request.workers or (1 if request.debug else cores)
    has_room = memory.allowed(settings.max_memory) >= 2 * memory.BASE
    may_share = workers > 1 and has_room and settings.suits_workers(len(request.inputs))
    mapper = make_mapper() if may_share else in_turn
    results: list[tuple[str, str]] = []
    hook = Hook(request.on_event, settings.output, console) if request.on_event else None
    console.prints_events = settings.live
    if hook:
        console.hook = hook
    if not settings.exact and (settings.sparse_weight or settings.svd != "auto"):
        name = flag("sparse_weight" if settings.sparse_weight else "svd")
        console.say(f"{name} acts on a sample of key frames, and hardly matters without --exact")
    refusals: list[str] = []
    try:
        batch = BatchRun(request.inputs, settings, console, request.many, mapper, workers)
        if batch.is_divisible:  # as in the other workers, since threads change how sums are rounded
            limit_threads(1)
        elif not settings.exact:  # decoding and encoding need their share of the cores
            # OpenCV does much of a recording's learning, during which no frame is encoded.
            limit_threads(max(1, cores // 2), for_opencv=None if settings.live else cores)
        if settings.live:
            on_signals(batch.stop, lambda: console.working)
        for name, summary, error in batch.run():
            results.append((name, "failed" if error else "done" if summary else "skipped"))
            if isinstance(error, LoginRefused):
                refusals.append(name)
            if error is not None:
                console.complain(f"error: {explain(error, name)}", error)
            elif summary is not None:
                console.summary(summary, settings)
            else:
                console.say(f"{name}: skipped, as its outputs exist")
        results = batch.cluster.collect(results)
        refusals = batch.cluster.collect(refusals)
    except UsageError:
        raise
    except Exception as error:
        console.complain(f"error: {explain(error)}", error)
        return LOGIN_REFUSED if refusals else FAILED
    finally:
        if hook:
            hook.close(at_once=isinstance(sys.exception(), KeyboardInterrupt))

    states = [state for _, state in results]
    written = [f"wrote {path}" for path in batch.written]
    if request.many and batch.cluster.leads:
        counts = ", ".join(
            f"{states.count(state)} {state}" for state in ("done", "skipped", "failed")
        )
        failures = [f"failed: {name}" for name, state in results if state == "failed"]
        total = f"{len(request.inputs)} input{'s' * (len(request.inputs) > 1)}"
        console.say("\n  ".join([f"{total}: {counts}", *failures, *written]))
    elif written:
        console.say("\n".join(f"  {line}" for line in written))
    if refusals:
        return LOGIN_REFUSED
    return FAILED if "failed" in states else 0


def _prepare_process(request: CommandLine) -> None:
    on_signals(threading.Event(), lambda: False)
    os.environ.setdefault("OPENCV_IO_MAX_IMAGE_PIXELS", str(8192 * 8192))
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # A decoder's messages may quote a URL with its password, so a stream stays quiet regardless.
    if not request.debug or any("://" in str(given) for given in request.inputs):
        silence_libraries()
