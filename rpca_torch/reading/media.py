"""What clips are cut from: an input's coded pictures and its sound, on the clock of its frames."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import av


class Coding(NamedTuple):
    """How pictures are coded, kept beyond the life of the container that they came from."""

    template: "av.VideoStream"
    signature: tuple[object, ...]
    """Pictures can follow each other in one clip only if this is the same."""
    reorders: bool


class Coded(NamedTuple):
    """One picture. They come in the order of decoding."""

    seconds: float
    data: bytes
    is_key: bool
    coding: Coding | None

    def later(self, offset: float, copyable: bool = True) -> "Coded":
        return self._replace(
            seconds=self.seconds + offset, coding=self.coding if copyable else None
        )


class SoundTrack(NamedTuple):
    rank: int
    """0 for the track that a player plays, and from 1 on for the others in their order."""
    sample_rate: int
    channels: int
    bit_rate: int | None
    tags: dict[str, str]
    """Its language and its title, as far as it states them."""


SoundFormat = tuple[SoundTrack, ...]
"""An input's tracks of sound, in its own order."""


class Sound(NamedTuple):
    seconds: float
    frame: "av.AudioFrame"
    rank: int
    """That of its `SoundTrack`."""

    @property
    def end(self) -> float:
        return self.seconds + self.frame.samples / self.frame.sample_rate

    def later(self, offset: float, copyable: bool = True) -> "Sound":
        return self._replace(seconds=self.seconds + offset)


MediaPacket = Coded | Sound
