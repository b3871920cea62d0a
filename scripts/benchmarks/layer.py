"""The layer's time and memory on 4×16×3×112×112, and how near its background comes to `pcp`'s.

python -m scripts.benchmarks.layer vtest.avi [--device cuda]
"""

import torch

from rpca_torch import RobustPCA, pcp, read_video
from scripts.benchmarks.harness import apart, hardware, table, timed, video_parser, with_peak


def measure(video, device, gradients, options):
    clips = read_video(video, scale=0.25)[:64, :, :112, :112].unflatten(0, (4, 16)) / 255
    clips, layer = clips.to(device).requires_grad_(gradients), RobustPCA(**options)

    def both():
        loss, forward = timed(lambda: layer(clips).foreground.square().sum())
        return forward, timed(loss.backward)[1] if gradients else 0

    layer(clips[:1, :, :, :8])
    peak = with_peak(both, device)[2]
    forward, backward = min((both() for _ in range(3)), key=sum)
    return f"{forward:.2f}", f"{backward:.2f}" if gradients else "", f"{peak / 2**20:.0f}"


def main():
    arguments = video_parser(__doc__).parse_args()
    print(hardware(arguments.device))
    cases = {
        "16 steps, no gradient": (False, {}),
        "16 steps": (True, {}),
        "16 steps, `checkpoint=True`": (True, {"checkpoint": True}),
        "4 steps": (True, {"steps": 4}),
    }
    rows = ((n, *apart(measure, arguments.video, arguments.device, *c)) for n, c in cases.items())
    table(["4×16×3×112×112", "forward s", "backward s", "extra MiB"], rows)

    clip = read_video(arguments.video, scale=0.25)[:32].to(arguments.device) / 255
    solved = pcp(clip.flatten(1)).low_rank.view_as(clip)
    with torch.no_grad():
        gaps = {n: RobustPCA(steps=n)(clip).background - solved for n in (4, 8, 16, 32)}
    rows = [(steps, f"{255 * gap.square().mean().sqrt():.2f}") for steps, gap in gaps.items()]
    table(["steps", "RMS levels from `pcp` on 32 frames"], rows)


if __name__ == "__main__":
    main()
