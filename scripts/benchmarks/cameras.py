"""Four cameras in one process, of which one is cut off for a while.

python -m scripts.benchmarks.cameras [--minutes 5] [--cameras 4]

This process serves them on the loopback address: H.264 in MPEG-TS, 640×360 at 10 frames a second.
Something passes each once a minute.
"""

import argparse
import http.server
import json
import resource
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import av

from scripts.benchmarks.harness import COMMAND, hardware, run, table
from scripts.footage.recorder import RATE, looped, record

OUTAGE_SECONDS = 20


def serve(recordings, seconds):
    """The first camera is cut off after a third of the time."""
    cut_at = time.monotonic() + seconds / 3

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            def is_off():
                return self.path == "/0" and 0 < time.monotonic() - cut_at < OUTAGE_SECONDS

            self.send_response(503 if is_off() else 200)
            self.end_headers()
            recording, began = recordings[int(self.path[1:])], time.monotonic()
            with (
                suppress(OSError, av.FFmpegError),
                av.open(self.wfile, "w", "mpegts", {"flush_packets": "1"}) as output,
            ):
                for index, packet in enumerate(looped(recording, output, 2 * seconds)):
                    time.sleep(max(0, began + index / RATE - time.monotonic()))
                    if is_off():
                        break
                    output.mux(packet)

        def log_message(self, *arguments):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Camera)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--cameras", type=int, default=4)
    arguments = parser.parse_args()
    seconds, cameras = 60 * arguments.minutes, range(arguments.cameras)
    with tempfile.TemporaryDirectory() as folder:
        recordings = [record(Path(folder, f"{n}.mp4"), 60, (360, 640), seed=n) for n in cameras]
        with serve(recordings, seconds) as server:
            urls = [f"http://127.0.0.1:{server.server_port}/{n}" for n in cameras]
            flags = "--scan", "--clips", "--end", seconds, "-q", "-o", folder
            wall, peak, _ = run([*COMMAND, "--live", *urls, *flags])
            server.shutdown()
        summaries = [json.loads(path.read_text()) for path in sorted(Path(folder).glob("*.json"))]
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(hardware())
    rows = ([s["frames"], s["dropped_frames"], s["events"], s["warnings"]] for s in summaries)
    table(["frames", "dropped", "events", "warnings"], rows)
    print(f"\n{wall:.0f} s, {used:.0f} CPU seconds, at most {peak / 2**20:.0f} MiB")


if __name__ == "__main__":
    main()
