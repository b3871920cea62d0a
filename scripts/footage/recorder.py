"""What a recorder would write of a mostly quiet scene: H.264 at 10 frames a second."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from scripts.footage.scenes import texture

RATE, PASS_BEGINS, PASS_FRAMES = 10, 42, 30


def left_edge(index: int, width: int) -> int:
    """Of the red square that crosses the picture from frame ``PASS_BEGINS`` on."""
    return (index - PASS_BEGINS) * width // (PASS_FRAMES + 4)


def record(path: Path, seconds: int, size: tuple[int, int], seed: int = 0, sound: bool = False):
    """One pass, and then nothing but noise. The sound is a tone in G.711."""
    (height, width), random = size, np.random.default_rng(seed)
    ground, side = texture(height, width, seed).astype(np.float32), height // 8
    with av.open(str(path), "w") as output:
        stream = output.add_stream("libx264", RATE, {"g": "20", "preset": "veryfast"})
        stream.codec_context.height, stream.codec_context.width = size
        if sound:
            track = output.add_stream("pcm_mulaw", 8000, layout="mono")
            tone = (8000 * np.sin(np.arange(800) * np.pi / 8)).astype(np.int16)[None]
        for index in range(seconds * RATE):
            image = ground + 2 * random.standard_normal((*size, 1), np.float32)
            if 0 <= index - PASS_BEGINS < PASS_FRAMES:
                left = left_edge(index, width)
                image[height // 2 : height // 2 + side, left : left + side] = 210, 50, 40
            output.mux(stream.encode(av.VideoFrame.from_ndarray(image.astype(np.uint8))))
            if sound:
                samples = av.AudioFrame.from_ndarray(tone, "s16", "mono")
                samples.sample_rate, samples.pts = 8000, 800 * index
                output.mux(track.encode(samples))
        output.mux(stream.encode())
    return path


def looped(path: Path, output: av.container.OutputContainer, seconds: float) -> Iterator[av.Packet]:
    """Add a track to ``output``, and give packets for it that repeat the file for so long."""
    with av.open(str(path)) as video:
        source = video.streams.video[0]
        stream, unit = output.add_stream_from_template(source), Fraction(source.time_base)
        packets = [(bytes(p), p.pts, p.dts, p.is_keyframe) for p in video.demux(source) if p.size]
    for index in range(round(seconds * RATE)):
        turn, place = divmod(index, len(packets))
        data, shown, decoded, is_key = packets[place]
        packet, shift = av.Packet(data), round(turn * len(packets) / (RATE * unit))
        packet.stream, packet.time_base, packet.is_keyframe = stream, unit, is_key
        packet.pts, packet.dts = shown + shift, decoded + shift
        yield packet
