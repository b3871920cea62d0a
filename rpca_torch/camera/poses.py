"""Where one picture lies in another, found with OpenCV on the host.

Pictures here have one pixel for each cell, as `Frame.texture` has. A pose is a 3×3 homography
between two of them, and all distances are in cells.
"""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np

from ..imaging import Frame, once

Size = tuple[int, ...]

SAME_PLACE = 0.3
"""A camera that is no further than this from its place has not moved. The mask forgives so much."""
_POINTS, _WINDOW = 330, 11
_LEAST_POINTS = 8
_AGREES = 0.5
"""A point that lies this near to where a pose puts it agrees with the pose."""
_STILL = 0.2


class Match(NamedTuple):
    pose: np.ndarray
    """From the first picture to the second."""
    inlier_ratio: float
    """The share of the first picture's textured points that agree with the pose."""
    still_ratio: float
    """The share that have not moved at all."""
    strain: float
    """How far whole parts of the scene are from where the pose puts them, by parallax or a lens."""
    inliers: np.ndarray
    """Elsewhere, as on water or in the sky, the pose is only a guess."""

    def moves(self, pose: np.ndarray) -> float:
        """How far a pose moves the points, but for the quarter that it moves most."""
        steps = np.linalg.norm(moved(self.inliers, pose) - self.inliers, axis=1)
        return float(np.sort(steps)[len(steps) * 3 // 4])

    @property
    def travel(self) -> float:
        return self.moves(self.pose)


def register(
    first: np.ndarray, second: np.ndarray, guess: np.ndarray, known: np.ndarray | None = None
) -> Match | None:
    """Follow a grid of points by Lucas-Kanade from one texture to the other, from a guessed pose.

    Only the part of the second that the uint8 map ``known`` marks counts. The result is None if no
    pose suits points from all over the picture, so a single object is not taken for the scene.
    """
    height, width = first.shape
    points = _grid_points(height, width)
    points = points[lies_in(moved(points, guess), second.shape, known, margin=2)]
    if len(points) < _LEAST_POINTS:
        return None
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    pulled = cv2.warpPerspective(second, guess, (width, height), None, flags, cv2.BORDER_REPLICATE)
    found, textured, errors = cv2.calcOpticalFlowPyrLK(
        first,
        pulled,
        points,
        None,
        winSize=(_WINDOW, _WINDOW),
        maxLevel=3,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        minEigThreshold=2e-4,
    )
    contrast = cv2.blur(cv2.absdiff(first, cv2.blur(first, (_WINDOW,) * 2)), (_WINDOW,) * 2)
    columns, rows = points.astype(int).T
    alike = textured[:, 0] > 0
    alike[alike] = errors[alike, 0] < 0.7 * contrast[rows, columns][alike] + 0.3
    # On plain ground, a codec's flaws pass for texture at a few points.
    count = int(textured.sum())
    fewest = max(_LEAST_POINTS, count / 10, len(points) / 14)
    points, found = points[alike], found[alike]
    if len(points) < fewest or (rest := _fit(points, found, first.shape)) is None:
        return None
    misses = moved(points, rest) - found
    inliers = points[np.linalg.norm(misses, axis=1) < _AGREES]
    if len(inliers) < fewest or not _is_spread(inliers, first.shape):
        return None
    still = np.linalg.norm(moved(found, guess) - points, axis=1) < _STILL
    strain = _strain(points, misses, first.shape)
    shares = len(inliers) / count, still.sum() / count
    return Match(normalised(guess @ rest), *shares, strain, inliers)


class Landmarks:
    """A texture's ORB features, by which it is found again with no guess at the pose."""

    def __init__(self, picture: np.ndarray, known: np.ndarray | None = None) -> None:
        self.picture, self.known = picture, known
        self._points, self._descriptors = np.zeros((0, 2), np.float32), None
        if min(picture.shape) >= 20:
            finder = cv2.ORB.create(600, nlevels=4, edgeThreshold=8, patchSize=15, fastThreshold=8)
            corners, self._descriptors = finder.detectAndCompute(picture, known)
            self._points = np.array([corner.pt for corner in corners], np.float32)

    def find_in(self, other: "Landmarks") -> Match | None:
        if min(len(self._points), len(other._points)) < _LEAST_POINTS:
            return None
        assert self._descriptors is not None
        assert other._descriptors is not None
        pairs = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(
            self._descriptors, other._descriptors
        )
        if len(pairs) < _LEAST_POINTS:
            return None
        here, there = np.array([(pair.queryIdx, pair.trainIdx) for pair in pairs]).T
        similar, agree = cv2.estimateAffinePartial2D(self._points[here], other._points[there])
        if similar is None or agree.sum() < _LEAST_POINTS:
            return None
        guess = np.vstack([similar, (0, 0, 1)])
        if not 0.4 < zoom(guess, self.picture.shape) < 2.5:
            return None
        rough = register(self.picture, other.picture, guess, other.known)
        return rough and register(self.picture, other.picture, rough.pose, other.known)


@once
def landmarks(frame: Frame) -> Landmarks:
    return Landmarks(frame.texture)


def moved(points: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """(..., 2) points, as x and y, under a pose."""
    return cv2.perspectiveTransform(points.reshape(1, -1, 2), pose).reshape(points.shape)


@functools.lru_cache(8)
def grid(size: Size) -> np.ndarray:
    """Each pixel's own x and y. It must not be changed."""
    return np.dstack(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in size[::-1])))


def shift(across: float, down: float) -> np.ndarray:
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], float)


def in_pixels(pose: np.ndarray, side: int) -> np.ndarray:
    """The same pose between pictures whose cells are ``side`` pixels across."""
    scale = shift((side - 1) / 2, (side - 1) / 2) @ np.diag([side, side, 1])
    return scale @ pose @ np.linalg.inv(scale)


def normalised(pose: np.ndarray) -> np.ndarray:
    return pose / np.cbrt(np.linalg.det(pose))


def corners(size: Size, pose: np.ndarray) -> np.ndarray:
    """Where a picture's corners go. One that goes behind the camera ends up far away."""
    height, width = size[0] - 1, size[1] - 1
    points = np.array([[0, 0, 1], [width, 0, 1], [width, height, 1], [0, height, 1]]) @ pose.T
    return points[:, :2] / np.maximum(points[:, 2:], 1e-6)


def distance(pose: np.ndarray, size: Size) -> float:
    """How far a pose moves a picture's corners, on average."""
    return float(np.linalg.norm(corners(size, pose) - corners(size, np.eye(3)), axis=1).mean())


def zoom(pose: np.ndarray, size: Size) -> float:
    """How many times as large a pose makes the middle of a picture."""
    depth = pose[2] @ (size[1] / 2, size[0] / 2, 1)
    return math.sqrt(abs(np.linalg.det(pose) / depth**3)) if depth > 1e-6 else math.inf


def overlap(pose: np.ndarray, size: Size) -> float:
    """The share of a picture that a pose puts into another of its size."""
    if math.isinf(zoom(pose, size)):
        return 0.0
    return float(lies_in(moved(scattered(size), pose), size, None, margin=-0.5).mean())


def lies_in(points: np.ndarray, size: Size, known: np.ndarray | None, margin: float) -> np.ndarray:
    last = np.array(size[::-1]) - 1
    x, y = points[..., 0], points[..., 1]
    inside = (x >= margin) & (x <= last[0] - margin) & (y >= margin) & (y <= last[1] - margin)
    if known is not None:
        columns, rows = np.moveaxis(np.nan_to_num(points).round().clip(0, last).astype(int), -1, 0)
        inside &= known[rows, columns] > 0
    return inside


@functools.lru_cache(8)
def scattered(size: Size) -> np.ndarray:
    """Points all over a picture but its rim. None share a row or a column, so strips count."""
    steps = np.arange(377)[:, None] + 0.5
    return (steps * (1, 233) / 377 % 1 * (np.array(size[::-1]) - 5) + 2).astype(np.float32)


@functools.lru_cache(8)
def _grid_points(height: int, width: int) -> np.ndarray:
    step = max(3, round(math.sqrt(height * width / _POINTS)))
    points = grid((height, width))[4:-4:step, 4:-4:step].reshape(-1, 2)
    return points.copy() if len(points) else np.zeros((1, 2), np.float32)


def _fit(points: np.ndarray, found: np.ndarray, size: Size) -> np.ndarray | None:
    """A shift, turn and zoom by RANSAC, and from there as much perspective as the points demand."""
    similar, _ = cv2.estimateAffinePartial2D(points, found, None, cv2.RANSAC, 0.7, 200, 0.99, 0)
    if similar is None or np.linalg.det(similar[:, :2]) < 0.25:
        return None
    radius = max(size) / 2
    centring = np.diag([1 / radius, 1 / radius, 1]) @ shift(-size[1] / 2, -size[0] / 2)
    (x, y), (u, v) = (moved(each, centring).astype(float).T for each in (points, found))
    one, zero = np.ones_like(x), np.zeros_like(x)
    terms = np.block(
        [
            [one, zero], [zero, one], [x, y], [-y, x],
            [x, -y], [y, x], [-x * u, -x * v], [-y * u, -y * v],
        ]
    )  # fmt: skip
    wanted, ridge = np.concatenate([u - x, v - y]), np.diag([1e-6] * 4 + [0.02] * 4)
    misses = np.linalg.norm(cv2.transform(points[None], similar)[0] - found, axis=1)
    # Traffic may outvote the scene, but the scene is where it was expected.
    steps = np.linalg.norm(found - points, axis=1)
    expected = points[steps < _AGREES]
    if len(expected) > max(_LEAST_POINTS, (misses < _AGREES).sum() / 2) and _is_spread(
        expected, size
    ):
        misses = steps
    for scale in (1.0, 0.7, 0.5, 0.35, 0.25):
        weighted = terms * np.tile(1 / (1 + (misses / scale) ** 2) ** 2, 2)
        solution = np.linalg.solve(weighted @ terms.T + ridge, weighted @ wanted)
        misses = radius * np.hypot(*(solution @ terms - wanted).reshape(2, -1))
    across, down, grow, turn, stretch, shear, *tilt = solution
    change = [[grow + stretch, shear - turn, across], [shear + turn, grow - stretch, down]]
    pose = np.eye(3) + np.array([*change, [*tilt, 0]])
    return np.linalg.inv(centring) @ pose @ centring if np.linalg.det(pose) > 0.2 else None


def _strain(points: np.ndarray, misses: np.ndarray, size: Size) -> float:
    """Of twelve parts, the second largest mean miss. Noise cancels, and one object is let off."""
    parts = (points / size[::-1] * (4, 3)).astype(int) @ (1, 4)
    weights = 1 / (1 + np.square(misses).sum(1) / 2**2) ** 2
    across, down = (np.bincount(parts, weights * each, 12) for each in misses.T)
    return float(np.sort(np.hypot(across, down) / (np.bincount(parts, weights, 12) + 2))[-2])


def _is_spread(points: np.ndarray, size: Size) -> bool:
    spans = np.ptp(points, axis=0) / (np.array(size[::-1]) - 8)
    return bool(
        spans.max() > 0.6 and cv2.contourArea(cv2.convexHull(points)) > math.prod(size) / 12
    )
