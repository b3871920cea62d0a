"""How far `pcp`'s default answer is from the optimum on real data, and how well `gap` knows it.

python -m scripts.benchmarks.gap vtest.avi [--full]

The optimum is from a long run of another method. It may lie a little too high, which can only make
the true gap look smaller, and `gap` worse.
"""

import numpy as np
import scipy.signal
import torch
from sklearn.datasets import load_digits

from rpca_torch import pcp
from scripts.benchmarks import peers
from scripts.benchmarks.harness import hardware, table, timed, video_parser
from scripts.benchmarks.instances import frame_matrix, relative_error


def digits():
    return torch.from_numpy(load_digits().data).float()


def spectrogram(seconds=10):
    """Of four swelling tones, with chirps and noise."""
    times = np.arange(8000 * seconds) / 8000
    sound = 0.05 * np.random.default_rng(0).normal(size=len(times))
    sound += scipy.signal.chirp(times % 2.3, 300, 2.3, 3000) * (times % 1 < 0.6)
    for index, pitch in enumerate((220, 330, 440, 880), 1):
        sound += np.sin(2 * np.pi * pitch * times) * (1 + np.sin(np.pi * index * times)) / index
    return torch.from_numpy(abs(scipy.signal.stft(sound, nperseg=512)[2])).float()


def true_gap(data, result, steps=800):
    """The relative excess of the result's objective, and the distance of its L from the best."""
    best = peers.slow_admm(data.double(), steps)
    return result.objective / peers.objective(data, best) - 1, relative_error(result.low_rank, best)


def main():
    parser = video_parser(__doc__)
    parser.add_argument("--full", action="store_true", help="add 320×240 frames, for two minutes")
    arguments = parser.parse_args()
    print(hardware(arguments.device))
    cases = {"frames": frame_matrix(arguments.video, size=(80, 60))}
    cases |= {"digits": digits(), "a spectrogram": spectrogram()}
    if arguments.full:
        cases["frames, from a pilot"] = frame_matrix(arguments.video)

    def rows():
        for name, data in cases.items():
            result, seconds = timed(lambda: pcp(data.to(arguments.device)), 3)  # noqa: B023
            true, distance = true_gap(data, result, 800 if data.numel() < 1e7 else 150)
            figures = (f"{value:.1e}" for value in (result.gap, true, distance))
            ratio = f"{result.gap / max(true, 1e-4):.1f}"
            yield f"{name}, {len(data)}×{data.shape[1]}", f"{seconds:.2f}", *figures, ratio

    header = ["matrix", "seconds", "`gap`", "true gap", "L from the optimum's"]
    table([*header, "`gap` over the true one, or 1e-4"], rows())


if __name__ == "__main__":
    main()
