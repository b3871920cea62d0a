"""The bounds on a run's time and memory that no flag sets. Tests pass smaller ones."""

from typing import NamedTuple

MIB = 2**20


class Limits(NamedTuple):
    key_frame_bytes: int = 150 * MIB
    """The room for key frames and for frames that are read ahead, even with memory to spare."""
    whole_recording_bytes: int = 256 * MIB
    """A recording of up to this size waits whole, which spares decoding it again for key frames."""
    read_once_bytes: int = 1024 * MIB
    """The room for frames that are read ahead, if an iterator gives each only once."""
    segment_seconds: float = 300
    """How long a segment of a long scan usually is."""
    least_segment_seconds: float = 60
    least_segment_frames: int = 1280

    stall_seconds: float = 10.0
    """A connection that gives nothing for this long counts as dropped."""
    silence_seconds: float = 4.0
    """A wait for a frame that is no mere hiccup of the network, and so ends the open event."""
    backlog_frames: int = 128
    """The most decoded frames of a camera that wait for their turn."""
    grace_seconds: float = 30.0
    """How far a stream may fall behind, as it does while cameras learn their scenes."""
    finish_seconds: float = 5.0
    """How long to work off what has arrived after a stop. Docker kills a process after ten."""
    pre_roll_bytes: int = 256 * MIB
    """What is kept, uncompressed, for the start of a live run's clip."""

    kept_entries: int = 1000
    """How many cuts, solves, clips and crops a summary lists, and events a report shows."""
    kept_live_fits: int = 20
    """How many solves a live run's summary lists."""
