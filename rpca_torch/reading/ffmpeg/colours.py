"""From a video's own colours to those of an ordinary screen, which are sRGB's."""

from functools import cache
from typing import NamedTuple

import av
import cv2
import numpy as np

_PQ, _HLG = 16, 18
"""Transfer characteristics, as ITU-T H.273 numbers them."""
_SRGB = (0.64, 0.33), (0.30, 0.60), (0.15, 0.06)
_WIDE = {
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),  # BT.2020
    12: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060)),  # Display P3
}
"""The chromaticities of red, green and blue, by H.273's numbers for the primaries."""
_D65 = 0.3127, 0.3290
_WHITE_NITS, _HLG_PEAK_NITS, _HLG_GAMMA = 203, 1000, 1.2
"""A sheet of paper in HDR, after ITU-R BT.2408; and the display that HLG is rendered for."""
_KNEE = 0.6
"""Light up to this share of that white is kept as it is. The rest is rolled off."""
_LEVELS = 2**16


class Colours(NamedTuple):
    """What a video's tags say of its colours, beyond the matrix."""

    transfer: int
    primaries: int

    @classmethod
    def of(cls, stream: av.VideoStream) -> "Colours":
        """HDR that does not name its primaries has BT.2020's."""
        transfer, primaries = (
            int(stream.codec_context.color_trc),
            int(stream.codec_context.color_primaries),
        )
        return cls(
            transfer, 9 if transfer in (_PQ, _HLG) and primaries not in (1, 12) else primaries
        )

    @property
    def is_hdr(self) -> bool:
        return self.transfer in (_PQ, _HLG)

    @property
    def are_ordinary(self) -> bool:
        return not self.is_hdr and self.primaries not in _WIDE

    def to_srgb(self, image: np.ndarray) -> np.ndarray:
        """From uint16 RGB to uint8 BGR, in bands whose floats stay in the cache."""
        result, step = np.empty(image.shape, np.uint8), 1 + 2**16 // image.shape[1]
        for rows in (slice(top, top + step) for top in range(0, len(image), step)):
            result[rows] = self._converted(image[rows])
        return result

    def _converted(self, image: np.ndarray) -> np.ndarray:
        light, to_xyz = (
            cv2.LUT(image, _to_light(self.transfer)),
            _to_xyz(_WIDE.get(self.primaries, _SRGB)),
        )
        colours = cv2.transform(light, np.linalg.solve(_to_xyz(_SRGB), to_xyz)[::-1].copy())
        gain: np.ndarray = np.ones(image.shape[:2], np.float32)
        if self.transfer == _HLG:  # it holds the scene's light, which a display gives more contrast
            luminance = cv2.transform(light, to_xyz[1:2]) + 1e-9
            gain = luminance ** (_HLG_GAMMA - 1) * (_HLG_PEAK_NITS / _WHITE_NITS)
        if self.is_hdr:  # by the brightest channel, so that a colour keeps its hue and saturation
            blue, green, red = cv2.split(colours)
            peak = np.maximum(cv2.max(cv2.max(blue, green), red) * gain, _KNEE)
            gain *= (1 - (1 - _KNEE) ** 2 / (peak + 1 - 2 * _KNEE)) / peak
        scaled = cv2.multiply(colours, cv2.merge([gain] * 3), scale=_LEVELS - 1, dtype=cv2.CV_16U)
        return cv2.LUT(scaled, _to_levels())


@cache
def _to_light(transfer: int) -> np.ndarray:
    """For each 16-bit value: PQ's light over white, HLG's scene light, or else sRGB's light."""
    value = np.linspace(0, 1, _LEVELS)
    if transfer == _PQ:
        root = value ** (32 / 2523)
        light = ((root - 107 / 128).clip(0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)
        light *= 10_000 / _WHITE_NITS
    elif transfer == _HLG:
        upper = (np.exp((value - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(value <= 0.5, value**2 / 3, upper)
    else:
        light = np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    return light.astype(np.float32)


@cache
def _to_levels() -> np.ndarray:
    """The inverse of sRGB's curve, from 16 bits of light to 8-bit levels."""
    levels = np.interp(np.linspace(0, 1, _LEVELS), _to_light(0), np.linspace(0, 255, _LEVELS))
    return levels.round().astype(np.uint8)


@cache
def _to_xyz(primaries: tuple[tuple[float, float], ...]) -> np.ndarray:
    *colours, white = (np.array([x, y, 1 - x - y]) / y for x, y in (*primaries, _D65))
    return np.transpose(colours) * np.linalg.solve(np.transpose(colours), white)
