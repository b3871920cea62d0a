"""An object's path as a table's cell has it: ``SECONDS X Y WIDTH HEIGHT; …``."""

from collections.abc import Iterable

PathPoint = tuple[float, int, int, int, int]
"""The time in seconds, and the object's box then as x, y, width and height."""


def path_text(path: Iterable[PathPoint], digits: int) -> str:
    """With no commas, which a spreadsheet could take for those of a number."""
    return "; ".join(" ".join([f"{seconds:.{digits}f}", *map(str, box)]) for seconds, *box in path)


def parse_path(text: str) -> list[PathPoint]:
    points = (point.split() for point in text.split(";") if point)
    return [
        (float(s), int(x), int(y), int(width), int(height)) for s, x, y, width, height in points
    ]
