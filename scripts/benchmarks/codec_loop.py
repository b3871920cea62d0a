"""The command's floor: decode a video once and encode two, with its codecs and nothing between.

python -m scripts.benchmarks.codec_loop VIDEO FOLDER
"""

import sys
from fractions import Fraction
from pathlib import Path

import cv2

from rpca_torch.threads import ahead
from rpca_torch.writing.encoding.codecs import (
    BACKGROUND_QUANTISER,
    FOREGROUND_QUANTISER,
    quick_h264,
)
from rpca_torch.writing.encoding.encoder import VideoWriter


def main():
    video, folder = sys.argv[1:]
    capture = cv2.VideoCapture(video)
    first, rate = capture.read()[1], Fraction(capture.get(cv2.CAP_PROP_FPS)).limit_denominator(1001)
    writers = [
        VideoWriter(
            Path(folder, f"floor-{quality}.mp4"), first.shape[:2], rate, quick_h264(quality)
        )
        for quality in (BACKGROUND_QUANTISER, FOREGROUND_QUANTISER)
    ]

    def frames():
        while (frame := capture.read()[1]) is not None:
            yield frame

    # A still and a difference from it, as frames themselves would take longer to encode than ours.
    for index, frame in enumerate(ahead(frames(), 4)):
        for writer, picture in zip(writers, (first, cv2.absdiff(frame, first)), strict=True):
            writer.write(picture, float(index / rate))
    for writer in writers:
        writer.close()


if __name__ == "__main__":
    main()
