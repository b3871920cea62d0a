"""From a painted picture to a recording."""

import av
import cv2
import numpy as np

from .paint import SIDE, blur, spread, warp


class Camera:
    """Haze, optics, shake, the sensor and the codec."""

    def __init__(self, dice, textures):
        self.dice, self.textures = dice, textures
        self.contrast = dice.scale(0.08, 0.8) if dice.chance(0.35) else 1
        self.veil = dice.pick(0, dice.between(0, 220), 128) * (1 - self.contrast)
        if self.contrast < 0.5 and dice.chance(0.5):  # fog is thicker in some parts
            fog = dice.between(90, 190) + dice.field(150) * dice.scale(8, 35)
            self.veil = spread(fog.clip(0, 240) * (1 - self.contrast))
        self.thermal = dice.chance(0.06)
        self.grey = self.thermal or dice.chance(0.25)
        self.softness = dice.scale(0.7, 1.8) if self.thermal else dice.scale(0.35, 1.1)
        self.jitter = dice.scale(0.1, 1.1) * dice.chance(0.3)
        self.grain = dice.scale(0.3, 7) * (1 if dice.chance(0.15) else self.contrast**0.8)
        self.grain_size, self.speckled = dice.pick(0, 0, 0.7, 1.1), dice.chance(0.4)
        self.codec = dice.pick(None, "jpeg", "h264", "h264")
        self.harshness = dice.between(0, 1) ** 1.5 * self.contrast**0.5
        self.halo = dice.between(0.3, 1.2) * dice.chance(0.3)

    def focus(self, picture):
        picture = blur(picture, self.softness)
        if self.halo:
            picture = picture + self.halo * (picture - blur(picture, 1.3))
        picture = picture.clip(0, 255) * self.contrast + self.veil
        return spread(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)) if self.grey else picture

    def shake(self, picture):
        if not self.jitter:
            return picture
        picture = warp(picture, *self.dice.normal(self.jitter, 2))
        smear = self.dice.pick((1, 3), (3, 1))
        return cv2.blur(picture, smear) if self.dice.chance(0.1) else picture

    def sense(self, picture, grain=1.0):
        planes = [self.textures.grain(self.dice) for _ in range(3)]
        noise = cv2.merge(planes) if self.speckled and not self.grey else spread(planes[0])
        if self.grain_size:
            noise = blur(noise, self.grain_size) * (2.5 * self.grain_size)
        return to_bytes(picture + grain * self.grain * noise)

    def record(self, frames):
        if self.codec == "h264":
            return self._through_h264(frames)
        if self.codec == "jpeg":
            quality = [cv2.IMWRITE_JPEG_QUALITY, round(95 - 70 * self.harshness)]
            files = [cv2.imencode(".jpg", frame, quality)[1] for frame in frames]
            return [cv2.imdecode(file, cv2.IMREAD_COLOR) for file in files]
        return frames

    def _through_h264(self, frames):
        encoder, decoder = (av.CodecContext.create(*c) for c in (("libx264", "w"), ("h264", "r")))
        encoder.height, encoder.width, encoder.pix_fmt = SIDE, SIDE, "yuv420p"
        encoder.thread_count = decoder.thread_count = 1
        settings = (
            f"qp={round(19 + 20 * self.harshness)}:keyint={self.dice.pick(3, 7, 99)}:bframes=0"
        )
        encoder.options = {"preset": "superfast", "x264-params": settings}
        planes = [cv2.cvtColor(frame, cv2.COLOR_RGB2YUV_I420) for frame in frames]
        pictures = [av.VideoFrame.from_ndarray(plane, "yuv420p") for plane in planes]
        packets = [packet for picture in [*pictures, None] for packet in encoder.encode(picture)]
        decoded = [picture for packet in [*packets, None] for picture in decoder.decode(packet)]
        return [cv2.cvtColor(picture.to_ndarray(), cv2.COLOR_YUV2RGB_I420) for picture in decoded]


def to_bytes(picture):
    return cv2.convertScaleAbs(np.maximum(picture, 0))
