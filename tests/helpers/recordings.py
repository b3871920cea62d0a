"""Recordings as cameras write them: with several tracks, deep pixels, or a capture time."""

import struct
from fractions import Fraction

import av
import numpy as np
from PIL import ExifTags, Image

from rpca_torch.log import Log
from rpca_torch.reading.opening import open_path
from rpca_torch.reading.reader import Reader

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
    log = Log()
    return list(Reader(open_path(path, fps, log.warn), **options)), " ".join(log.warnings)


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


def beeps_in(path, track=0):
    """When each begins, on the clock of the pictures."""
    with av.open(str(path)) as video:
        frames = list(video.decode(audio=track))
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


def orient(path, a=0, b=-1, c=1, d=0):
    """Give an MP4's track a display matrix, by default a phone's quarter turn anticlockwise."""
    data = bytearray(path.read_bytes())
    at = data.index(b"tkhd") + 44
    data[at : at + 36] = struct.pack(">9i", *(n * 2**16 for n in (a, b, 0, c, d, 0, 0, 0, 2**14)))
    path.write_bytes(data)
    return path


def photograph(path, image, taken=None, fraction=None):
    exif = Image.Exif()
    tags = {ExifTags.Base.DateTimeOriginal: taken, ExifTags.Base.SubsecTimeOriginal: fraction}
    if taken:
        exif[ExifTags.IFD.Exif] = {tag: value for tag, value in tags.items() if value}
    Image.fromarray(image).save(path, exif=exif.tobytes())


def _rewrite_boxes(path, name, rewrite):
    """Replace the content of an MP4's boxes of that name. Its index must come after its data."""

    trail = b"moov", b"trak", b"edts", b"mdia", b"minf", b"stbl"

    def rewritten(data):
        boxes = b""
        while data:
            size, kind = struct.unpack(">I4s", data[:8])
            content = data[8:size]
            content = rewrite(content) if kind == name else content
            content = rewritten(content) if kind in trail else content
            boxes += struct.pack(">I4s", len(content) + 8, kind) + content
            data = data[size:]
        return boxes

    path.write_bytes(rewritten(path.read_bytes()))
    return path


def trim(path, *spans):
    """Give each track of an MP4 an edit list that shows only these spans of seconds."""
    with av.open(str(path)) as video:
        units = iter([stream.time_base for stream in video.streams])
    at = path.read_bytes().rindex(b"mvhd") + 16
    scale = int.from_bytes(path.read_bytes()[at : at + 4])

    def edits(content):
        lead, unit = int.from_bytes(content[12:16]), next(units)
        entries = ((round(scale * (b - a)), lead + round(a / unit), 2**16) for a, b in spans)
        return struct.pack(">II", 0, len(spans)) + b"".join(struct.pack(">3I", *e) for e in entries)

    return _rewrite_boxes(path, b"elst", edits)


def state_crop(path, left, top, right, bottom):
    """Give an MP4's only track a clean aperture, which hides so many pixels at each edge."""

    def descriptions(content):
        entry = content[8:]
        width, height = struct.unpack(">2H", entry[32:36])
        size, offset = (width - left - right, 1, height - top - bottom, 1), (left - right, 2)
        aperture = struct.pack(">I4s8i", 40, b"clap", *size, *offset, top - bottom, 2)
        return content[:8] + struct.pack(">I", len(entry) + 40) + entry[4:] + aperture

    return _rewrite_boxes(path, b"stsd", descriptions)


def remux(path, target):
    with av.open(str(path)) as source, av.open(str(target), "w") as output:
        tracks = [output.add_stream_from_template(stream) for stream in source.streams]
        for packet in source.demux():
            if packet.size:
                packet.stream = tracks[packet.stream_index]
                output.mux(packet)
    return target
