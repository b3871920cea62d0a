"""Ring the terminal's bell as each event begins: python -m scripts.examples.alert CAMERA [...]"""

import sys

from rpca_torch import scan_video


def ring(phase, event):
    if phase == "start":
        print("\a", end="", flush=True)


for event in scan_video(sys.argv[1:], live=True, min_area=100, on_event=ring):
    seconds = event.end_seconds - event.start_seconds
    when = event.start_time or f"{event.start_seconds:.1f} s"
    print(f"{event.file}: something moved at {when}, for {seconds:.1f} s", flush=True)
