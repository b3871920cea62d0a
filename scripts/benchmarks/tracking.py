"""How well objects keep their numbers, by a file of people's boxes.

python -m scripts.benchmarks.tracking VIDEO ...

Beside each VIDEO lies NAME.tracks.txt in MOTChallenge's form. A row has the frame, the person, the
box as x, y, width and height, and 0 if it is not scored. Frames and pixels count from 1.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torchvision.ops import box_convert, box_iou

from scripts.benchmarks.harness import COMMAND, hardware, run, table

_LEAST_OVERLAP = 0.5


def read_truth(video: Path) -> np.ndarray:
    """The scored rows: the frame, the person and the box, counted from 0."""
    rows = np.loadtxt(video.with_suffix(".tracks.txt"), delimiter=",", usecols=range(7), ndmin=2)
    return rows[rows[:, 6] != 0, :6] - (1, 0, 1, 1, 0, 0)


def idf1(truth: np.ndarray, found: np.ndarray) -> float:
    """The share of all boxes that match, when each person is given one number for good."""
    people, numbers = (np.unique(rows[:, 1], return_inverse=True)[1] for rows in (truth, found))
    matches = np.zeros((people.max() + 1, numbers.max() + 1))
    for frame in np.unique(truth[:, 0]):
        shown, seen = truth[:, 0] == frame, found[:, 0] == frame
        boxes = (torch.from_numpy(rows[:, 2:6]) for rows in (truth[shown], found[seen]))
        overlaps = box_iou(*(box_convert(each, "xywh", "xyxy") for each in boxes)).numpy()
        matches[np.ix_(people[shown], numbers[seen])] += overlaps >= _LEAST_OVERLAP
    matched = matches[linear_sum_assignment(matches, maximize=True)].sum()
    return 2 * matched / (len(truth) + len(found))


def measure(video: Path) -> list:
    def scan(*flags) -> tuple[Path, int]:
        run([*COMMAND, video, "--scan", *flags, "--overwrite", "-q", "-o", folder])
        records = Path(folder, f"{video.stem}.objects.csv").read_text("utf-8").splitlines()[1:]
        return Path(folder, f"{video.stem}.boxes.csv"), len(records)

    truth = read_truth(video)
    with tempfile.TemporaryDirectory() as folder:
        _, scanned = scan()
        boxes, followed = scan("--boxes")
        found = np.loadtxt(boxes, delimiter=",", skiprows=1, usecols=(0, 2, 3, 4, 5, 6), ndmin=2)
    return [video.stem, len(np.unique(truth[:, 1])), scanned, followed, f"{idf1(truth, found):.3f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    videos = parser.parse_args().videos
    print(hardware())
    table(["clip", "people", "objects", "objects with --boxes", "IDF1"], map(measure, videos))


if __name__ == "__main__":
    main()
