"""Follow a report's link to a clip in Chromium, and play it.

python -m scripts.benchmarks.browser

It needs ``chromedriver`` on the PATH. The input is H.264 with G.711, as a file and through a pipe.
"""

import json
import os
import re
import subprocess
import tempfile
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from scripts.benchmarks.harness import COMMAND, table
from scripts.footage.recorder import PASS_BEGINS, left_edge, record

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --autoplay-policy=no-user-gesture-required
--allow-file-access-from-files""".split()  # noqa: SIM905
PLAY = """
const done = arguments[0], video = document.querySelector("video");
const once = name => new Promise(resolve => video.addEventListener(name, resolve, {once: true}));
video.onerror = () => done({error: video.error.message});
video.play();
once("ended").then(() => {
    video.currentTime = 2.55;
    return once("seeked");
}).then(() => setTimeout(() => {
    const canvas = new OffscreenCanvas(320, 240).getContext("2d");
    canvas.drawImage(video, 0, 0);
    const row = canvas.getImageData(0, 135, 320, 1).data;
    const edge = [...Array(320).keys()].find(x => row[4 * x] - row[4 * x + 1] > 90);
    done({seconds: video.duration, sound: video.webkitAudioDecodedByteCount, edge});
}, 300));
"""


@contextmanager
def browser(size=(1280, 900)):
    """Gives a function that sends one WebDriver command. ``size`` is the page's, width first."""

    def send(path, method="POST", **content):
        request = urllib.request.Request(url + path, json.dumps(content).encode(), method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.load(answer)["value"]

    flags = FLAGS + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with subprocess.Popen(
        ["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True
    ) as driver:
        try:
            ports = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            url = f"http://127.0.0.1:{next(filter(None, ports))[1]}/session"
            screen = {"width": size[0], "height": size[1], "pixelRatio": 1, "mobile": False}
            options = {"args": flags, "mobileEmulation": {"deviceMetrics": screen}}
            session = send("", capabilities={"alwaysMatch": {"goog:chromeOptions": options}})
            url += f"/{session['sessionId']}"
            print("Chromium", session["capabilities"]["browserVersion"])
            try:
                yield send
            finally:
                send("", "DELETE")
        finally:
            driver.terminate()


def play(send, video, folder, flags):
    with video.open("rb") as pipe:
        line = [*COMMAND, *flags, "--scan", "--clips", "--report", "-q", "-o", folder]
        subprocess.run(line, stdin=pipe, check=True)
    send("/url", url=next(folder.glob("*.report.html")).as_uri())
    (link,) = send("/element", using="link text", value="play").values()
    send(f"/element/{link}/click")
    found = send("/execute/async", script=PLAY, args=[])
    if "error" in found:
        raise SystemExit(found["error"])
    share = next(folder.glob("*.mp4")).stat().st_size / video.stat().st_size
    return found["seconds"], found["sound"], found["edge"], f"{share:.2f}"


def main():
    with tempfile.TemporaryDirectory() as top, browser() as send:
        video = record(Path(top, "camera.nut"), 12, (240, 320), sound=True)
        runs = {"file": [video], "live": ["--live", "-"]}
        print(f"At 2.55 s the square should be at {left_edge(PASS_BEGINS + 10, 320)}.")
        rows = ([name, *play(send, video, Path(top, name), flags)] for name, flags in runs.items())
        table(["clip", "seconds played", "bytes of sound", "square at", "size over input"], rows)


if __name__ == "__main__":
    main()
