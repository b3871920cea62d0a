"""The plate: a first guess at the empty scene, made before any low-rank model exists.

It is what repeats most among the calm frames. But a person who stands still is calm and repeats
too, and only outlines tell the two apart. Where a frame differs from the plate, the edge of that
region is an edge in whichever of the two holds the object.
"""

from functools import reduce
from itertools import pairwise

import cv2
import numpy as np
import torch

from ...imaging.images import LEVEL, blur, masked_median, resize, sum_channels
from ...imaging.regions import Regions, closed, disc, opened
from . import light
from .calm import Calm

CONTRAST = 9 * LEVEL
"""The least difference from the plate that makes a region."""
CLEANER = 0.12
"""The outline score above which a frame shows a region emptier than the plate does."""
_PATCH = 6
_PATTERN = 3.0
"""How many plain repeats the repeat of a pattern is worth."""
_REPEAT = 3 * LEVEL
"""The difference at which two patches count half as the same."""
_STILL = 0.2
"""A region that is beside much motion rests if this share of it does not change at all."""
_PLAIN = 5 * LEVEL
"""The steepest edge in a plain part."""
_AGREED = 0.6
"""The share of the calm frames that must show a plain part."""
WITNESSES = 3
"""Frames that must show the same thing before it may enter the plate."""


def find_plate_(frames: np.ndarray, seen: np.ndarray, calm: Calm) -> tuple[np.ndarray, np.ndarray]:
    """The plate of float (T, H, W, C) frames, and a boolean map of where each differs from it.

    The frames must be at one exposure, and are left with their local changes of light taken out.
    Only the pixels that the (T, H, W) map ``seen`` marks count, and above all the ``calm`` ones.
    """
    threshold = CONTRAST + 2 * _restlessness(frames, seen)
    trusted = preferred(calm.frames & seen, seen)
    plate = commonest(frames, trusted)
    if (misleads := _plain_and_disputed(plate, frames, trusted, threshold)).any():
        trusted |= seen & misleads
        plate = commonest(frames, trusted)
    frames[~seen] = np.broadcast_to(plate, frames.shape)[~seen]
    light.level_locally_(frames, plate)
    plate = _without_ghosts(plate, frames, seen, calm._replace(frames=trusted), threshold)
    unlike = np.stack([distance(frame, plate) > threshold for frame in frames]) & seen
    keep = preferred(trusted & ~unlike, seen & ~unlike, seen, np.ones_like(seen))
    rows = zip(frames.swapaxes(0, 1), keep.swapaxes(0, 1), strict=True)
    return np.stack([masked_median(row, kept[..., None]) for row, kept in rows]), unlike


def preferred(*choices: np.ndarray) -> np.ndarray:
    """For each pixel, its frames in the first of some boolean (T, H, W) maps that has any."""
    return reduce(lambda best, other: best | (other & ~best.any(0)), choices)


def commonest(frames: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A mosaic that takes each patch from the frame that the most others repeat there.

    Unlike a median it needs no majority, and does not smear objects until they have no outline.
    Plain things repeat by chance, so a patch counts for more if its pattern repeats too. Slow
    things repeat in neighbouring frames, so those count for less.
    """
    count, height, width, _ = frames.shape
    grid = (-(-height // _PATCH), -(-width // _PATCH))
    times = torch.arange(count, device="cpu")
    lapse = (times - times[:, None]).abs() / count
    apart_in_time, long_apart = (4 * lapse).clamp(max=1), (3 * lapse - 0.75).clamp(0, 1)
    small = np.stack([resize(frame, (4 * grid[0], 4 * grid[1])) for frame in frames])
    patches = torch.from_numpy(small).view(count, grid[0], 4, grid[1], 4, -1)
    shares = np.stack([resize(part.astype(np.float32), grid) for part in seen])
    support = []
    for row, share in zip(
        patches.permute(1, 3, 0, 5, 2, 4), torch.from_numpy(shares).permute(1, 2, 0), strict=True
    ):
        row = row.flatten(3)
        pattern = row.mean(2) - row.mean((2, 3))[..., None]
        pattern /= (pattern.square().sum(2, keepdim=True) + 16 * (_REPEAT / 3) ** 2).sqrt()
        apart = torch.cdist(row.flatten(2), row.flatten(2)).square_() / row[0, 0].numel()
        alike = 1 / (1 + apart / _REPEAT**2)
        repeats = (pattern @ pattern.mT).relu_().pow_(12) / (1 + apart / (8 * _REPEAT) ** 2)
        votes = alike * apart_in_time + repeats * (_PATTERN * long_apart)
        support.append((votes * share[:, None]).sum(2) * share)
    planes = torch.stack(support).permute(2, 0, 1).contiguous().numpy()
    blurred = [blur(votes, 1.4) for votes in planes]
    best = np.argmax(blurred * (shares > 0.99) + (shares - 1), 0).astype(np.uint8)
    chosen = resize(best, (height, width), cv2.INTER_NEAREST)
    return np.take_along_axis(frames, chosen[None, ..., None], 0)[0]


def _plain_and_disputed(
    plate: np.ndarray, frames: np.ndarray, calm: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """Where most ``calm`` frames differ from a plain plate, and round that.

    The side of a van shows no motion, and may be calmer than the short gaps of ground between vans.
    """
    agreeing = sum(
        own & (distance(frame, plate) <= threshold) for frame, own in zip(frames, calm, strict=True)
    )
    marks = (agreeing < _AGREED * calm.sum(0)) & (edges(plate) < _PLAIN)
    marks = cv2.morphologyEx(marks.view(np.uint8), cv2.MORPH_OPEN, disc(3))
    return cv2.dilate(marks, disc(2 * _PATCH)).view(bool)


def _restlessness(frames: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Water and leaves change between all frames; a busy spot is quiet between at least a few."""
    changes = np.stack(
        [cv2.blur(distance(*pair), (7, 7)) for pair in pairwise([*frames, frames[0]])]
    )
    both = seen & np.roll(seen, -1, 0)
    changes[~both] = 1
    changes.sort(0)
    return np.take_along_axis(changes, both.sum(0)[None] // 16, 0)[0]


def _without_ghosts(
    plate: np.ndarray, frames: np.ndarray, seen: np.ndarray, calm: Calm, threshold: np.ndarray
) -> np.ndarray:
    """Paste into the plate each calm region that has less of an outline, if others confirm it."""
    all_edges, plate_edges, quiet = [edges(frame) for frame in frames], edges(plate), 0
    inside = [cv2.erode(part.view(np.uint8), disc(2)) for part in seen]  # its end is no outline
    has_unseen = not seen.all()
    for index in list(range(len(frames))) * 2:
        frame, frame_edges = frames[index], all_edges[index]
        regions, scores = compare(
            frame, frame_edges * inside[index], plate, plate_edges * inside[index], threshold
        )
        quiet += 1
        rests = (regions.mean(calm.frames[index]) > 0.5) | (
            regions.mean(calm.still[index]) > _STILL
        )
        confirmed = (scores > CLEANER) & rests
        if confirmed.any():
            for region in np.flatnonzero(confirmed):
                pixels = regions.pixels[regions.owners == region]
                pixels = pixels[:: 1 + len(pixels) // 300]
                shown = frames.reshape(len(frames), threshold.size, -1)[:, pixels]
                alike = distance(shown, shown[index]) <= threshold.take(pixels)
                confirmed[region] = (alike.mean(1) > 0.8).sum() >= WITNESSES
            paste = cv2.dilate(regions.select(confirmed), disc(2)).view(bool) & seen[index]
            plate[paste], plate_edges[paste] = frame[paste], frame_edges[paste]
            if has_unseen:
                _show_plate_(frames, seen, plate, paste)
            quiet = 0 if paste.any() else quiet
        if quiet == len(frames):
            break
    return plate


def _show_plate_(frames: np.ndarray, seen: np.ndarray, plate: np.ndarray, part: np.ndarray) -> None:
    """Within the (H, W) map ``part``, give each frame the plate where it has seen nothing."""
    rows, columns = np.nonzero(part)
    times, places = np.nonzero(~seen[:, rows, columns])
    rows, columns = rows[places], columns[places]
    frames[times, rows, columns] = plate[rows, columns]


def compare(
    frame: np.ndarray,
    frame_edges: np.ndarray,
    plate: np.ndarray,
    plate_edges: np.ndarray,
    threshold: np.ndarray | float,
) -> tuple[Regions, np.ndarray]:
    """The regions where the frame differs from the plate, with their `outline_scores`."""
    differs = differing(frame, plate, threshold)
    regions = Regions(differs)
    outlines = regions.within(cv2.morphologyEx(differs, cv2.MORPH_GRADIENT, disc(1)))
    return regions, outline_scores(outlines, frame_edges, plate_edges)


def differing(frame: np.ndarray, plate: np.ndarray, threshold: np.ndarray | float) -> np.ndarray:
    """1 where the two differ, without specks and gaps."""
    return opened(closed((distance(frame, plate) > threshold).view(np.uint8), 1))


def outline_scores(
    outlines: Regions, frame_edges: np.ndarray, plate_edges: np.ndarray
) -> np.ndarray:
    """From −1 for an outline that is an edge in the frame alone, to 1 in the plate alone."""
    in_plate, in_frame = outlines.sum(plate_edges), outlines.sum(frame_edges)
    return (in_plate - in_frame) / (in_plate + in_frame + 1e-6)


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The largest difference in any channel."""
    return size(first - second)


def size(differences: np.ndarray) -> np.ndarray:
    """The largest magnitude in any channel."""
    sizes = np.abs(differences)
    return reduce(np.maximum, (sizes[..., channel] for channel in range(sizes.shape[-1])))


def edges(image: np.ndarray) -> np.ndarray:
    across, down = (cv2.Sobel(image, cv2.CV_32F, *axes, ksize=1) for axes in ((1, 0), (0, 1)))
    return np.sqrt(sum_channels((across**2 + down**2).reshape(image.shape)))
