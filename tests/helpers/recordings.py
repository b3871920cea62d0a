"""Recordings as cameras write them: with several tracks, deep pixels, or a capture time."""

import struct
from fractions import Fraction

import av
import numpy as np
from PIL import ExifTags, Image

from rpca_torch.video.sources import Reader, open_path

QUIET = {"libx265": {"x265-params": "log-level=none"}}


def numbered(count, first=0):
    """Small frames that carry their number in stripes, which survive any codec."""
    bits = (np.arange(first, first + count)[:, None] >> np.arange(12)) & 1
    rows = (40 + 160 * bits).astype(np.uint8).repeat(8, 1)
    return np.ascontiguousarray(np.broadcast_to(rows[:, None, :, None], (count, 32, 96, 3)))


def numbers(frames):
    return [int((frame.image[16, 4::8, 0] > 120) @ 2 ** np.arange(12)) for frame in frames]


def times(frames):
    return [frame.seconds for frame in frames]


def read(path, fps=None, **options):
    """The frames and the warnings, as the command would get them."""
    reader = Reader(open_path(path, fps), **options)
    return list(reader), " ".join(reader.source.warnings)


def add_track(output, frames, codec="libx264", pix_fmt="yuv420p", rate=10, **options):
    """Add a track, and return what writes it: all tracks must be there before the first packet."""
    stream = output.add_stream(codec, rate, {**QUIET.get(codec, {}), **options})
    context = stream.codec_context
    (context.height, context.width), context.pix_fmt = frames[0].shape[:2], pix_fmt

    def write(ticks=None):
        for index, image in enumerate(frames):
            frame = _deep(image, pix_fmt) if image.ndim == 2 else av.VideoFrame.from_ndarray(image)
            frame.pts = index if ticks is None else int(ticks[index])
            frame.time_base = 1 / Fraction(rate)
            output.mux(stream.encode(frame))
        output.mux(stream.encode())

    return write


def record_with_beeps(path, frames, beeps, sound="pcm_mulaw", codec="libx264", **options):
    """At 10 frames a second. Its sound is silent but for 0.2 s from each of the ``beeps``."""
    seconds = np.arange(800 * len(frames)) / 8000
    wave = sum(np.sin(5000 * seconds) * (abs(seconds - at - 0.1) < 0.1) for at in beeps)
    with av.open(str(path), "w", options={"max_interleave_delta": "0"}) as output:
        write = add_track(output, frames, codec, **options)
        track = output.add_stream(sound, 8000, layout="mono")
        for index, part in enumerate(np.split((16_000 * wave).astype(np.int16), 2 * len(frames))):
            frame = av.AudioFrame.from_ndarray(part[None], "s16", "mono")
            frame.sample_rate, frame.pts = 8000, 400 * index
            output.mux(track.encode(frame))
        output.mux(track.encode())
        write()
    return path


def beeps_in(path):
    """When each begins, on the clock of the pictures."""
    with av.open(str(path)) as video:
        frames = list(video.decode(audio=0))
    loud = [f.time + np.flatnonzero(abs(f.to_ndarray()[0]) > 0.2) / f.sample_rate for f in frames]
    loud = np.concatenate(loud)
    return loud[np.diff(loud, prepend=-9) > 0.1].tolist()


def record(path, frames, codec="libx264", pix_fmt="yuv420p", rate=10, ticks=None, **options):
    """``ticks`` are times in frames. ``options`` go to the encoder."""
    with av.open(str(path), "w", format={".264": "h264"}.get(path.suffix)) as output:
        add_track(output, frames, codec, pix_fmt, rate, **options)(ticks)
    return path


def _deep(values, pix_fmt):
    """Grey ``values`` put straight into the planes, so that no conversion rescales them."""
    frame = av.VideoFrame(*values.shape[::-1], pix_fmt)
    for index, plane in enumerate(frame.planes):
        neutral = 2 ** (frame.format.components[0].bits - 1)
        rows = np.full((plane.height, plane.line_size // 2), neutral, np.uint16)
        if index == 0 or frame.format.is_rgb:
            rows[:, : plane.width] = values
        plane.update(rows.astype(">u2" if frame.format.is_big_endian else "<u2"))
    return frame


def turn_upright(path):
    """Give an MP4's track the matrix with which a phone asks for a quarter turn anticlockwise."""
    data = bytearray(path.read_bytes())
    at = data.index(b"tkhd") + 44
    data[at : at + 36] = struct.pack(">9i", 0, -(2**16), 0, 2**16, 0, 0, 0, 0, 2**30)
    path.write_bytes(data)
    return path


def photograph(path, image, taken=None, fraction=None):
    exif = Image.Exif()
    tags = {ExifTags.Base.DateTimeOriginal: taken, ExifTags.Base.SubsecTimeOriginal: fraction}
    if taken:
        exif[ExifTags.IFD.Exif] = {tag: value for tag, value in tags.items() if value}
    Image.fromarray(image).save(path, exif=exif.tobytes())
