"""Enough of an input's bytes to notice, in a later run, that it has grown or been replaced."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .inputs import images_in

_SAMPLES = 9
_SAMPLE_BYTES = 2**13


class Fingerprint(NamedTuple):
    """Both members are None for a camera, and for a file that cannot be read."""

    size: int | None = None
    """The bytes of its files. A folder of images has None."""
    digest: str | None = None
    """Of a few parts of each file, or of the names and the sizes of a folder's images."""

    @classmethod
    def of(cls, names: Sequence[str]) -> "Fingerprint":
        digest, sizes = hashlib.sha256(), []
        try:
            for path in map(Path, names):
                if path.is_dir():
                    images = [(image.name, image.stat().st_size) for image in images_in(path)]
                    digest.update(ascii(images).encode())
                elif path.is_file():
                    sizes.append(path.stat().st_size)
                    digest.update(_samples(path, sizes[-1]))
                elif len(names) == 1:
                    return cls()
        except OSError:  # a URL may be too long for a path
            return cls()
        return cls(sum(sizes) if sizes else None, digest.hexdigest()[:16])

    def contradicts(self, size: int | None, digest: str | None) -> bool:
        """Whether these are of other bytes. What is not known contradicts nothing."""
        pairs = (self.size, size), (self.digest, digest)
        return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _samples(path: Path, size: int) -> bytes:
    parts = []
    with path.open("rb") as file:
        for number in range(_SAMPLES):
            file.seek(max(0, size - _SAMPLE_BYTES) * number // (_SAMPLES - 1))
            parts.append(file.read(_SAMPLE_BYTES))
    return b"".join(parts)
