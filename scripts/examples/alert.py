"""Ring the terminal's bell after each event: python -m scripts.examples.alert CAMERA [...]"""

import sys

from rpca_torch import scan_video

for event in scan_video(sys.argv[1:], live=True, min_area=100):
    seconds = event.end_seconds - event.start_seconds
    when = event.start_time or f"{event.start_seconds:.1f} s"
    print(f"\a{event.file}: something moved at {when}, for {seconds:.1f} s", flush=True)
