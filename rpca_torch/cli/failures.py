"""Putting a failure into one line."""

import errno
from pathlib import Path

import torch

from ..errors import UsageError, VideoError


def explain(error: Exception, name: str = "") -> str:
    """One line that names the cause of a failure."""
    text = " ".join(str(error).split())
    starved = "allocate memory" in text or "Insufficient memory" in text or "bad_alloc" in text
    if isinstance(error, VideoError | UsageError):
        return text
    if isinstance(error, torch.OutOfMemoryError):
        text = "out of GPU memory: use --scale, --gray or --device cpu"
    elif isinstance(error, MemoryError) or starved:
        text = "out of memory: use --scale or --gray, or give --max-memory what is really free"
    elif code := getattr(error, "errno", None):
        cause = getattr(error, "strerror", text)
        if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            text = f"the outputs cannot be written: {cause}"
        elif path := getattr(error, "filename", None):
            place = str(path).removeprefix("file:")
            text = f"{cause}: {Path(place).parent if place.endswith('.partial') else place}"
    else:
        text = f"{type(error).__name__}: {text[:300]} (--debug shows where)"
    return f"{name}: {text}" if name else text
