"""The failures that end in one line, and keeping secrets out of that line."""

import re


class VideoError(OSError):
    """An input cannot be read, or an output cannot be written."""


class UsageError(ValueError):
    """The arguments are wrong, or do not suit the input."""


_USER_INFO = re.compile(r"(?<=://).*@")
_SECRET = re.compile(r"(?i)\b(\w*(?:pass|pwd|token|secret|key|auth)\w*=)[^&\s]*")


def redact(text: str) -> str:
    """Remove passwords from any URL in ``text``, whether before the host or in a parameter."""
    return _SECRET.sub(r"\1***", _USER_INFO.sub("", text)) if "://" in text else text


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 2), 60)
    return f"{int(minutes // 60)}:{int(minutes % 60):02}:{rest:05.2f}"


def size_text(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]}"
