"""The failures that end in one line, and how that line spells times and sizes."""


class VideoError(OSError):
    """An input cannot be read, or an output cannot be written."""


class Refused(VideoError):
    """A stream is not asked again, as its certificate or its login stands in the way."""


class LoginRefused(Refused):
    """A stream wants another password. To go on asking may lock the account."""


class UsageError(ValueError):
    """The arguments are wrong, or do not suit the input."""


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 2), 60)
    return f"{int(minutes // 60)}:{int(minutes % 60):02}:{rest:05.2f}"


def size_text(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]}"
