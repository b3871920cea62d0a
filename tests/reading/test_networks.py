"""Streams whose picture freezes, or that come as playlists."""

import re
import time

import av
import numpy as np
import pytest

from rpca_torch.limits import Limits
from tests.helpers.camera import request, serve, serve_site, whole
from tests.helpers.footage import silence
from tests.helpers.recordings import add_track, numbered, numbers, record, times
from tests.reading.test_live import watch


@pytest.mark.parametrize("count", [0, 10, 60])
def test_a_frozen_picture_is_a_stall_though_the_sound_goes_on(count, tmp_path):
    def freezing():
        with av.open(tmp_path / "a.ts", "w") as output:
            write = add_track(output, numbered(max(1, count)), bf="0")
            sound = silence(output, 200)
            write() if count else None
            output.mux(sound)
        data = (tmp_path / "a.ts").read_bytes()
        yield data[:60_000]
        for at in range(60_000, len(data), 940):
            yield from (data[at : at + 940], 0.02)
        pytest.fail("the sound kept the connection open")

    later = record(tmp_path / "b.ts", numbered(40, count)).read_bytes()
    with serve(freezing(), [later]) as url:
        frames, warnings = watch(url, count + 38, limits=Limits(stall_seconds=0.4))
    assert numbers(frames) == sorted({*numbers(frames)})
    assert numbers(frames)[-1] >= count + 37
    assert "its picture froze); trying to reopen it" in warnings


class Playlist:
    """Live HLS with segments of 12 s, of which the latest three are listed."""

    def __init__(self, folder, count):
        options = {"hls_time": "12", "hls_list_size": "0"}
        with av.open(folder / "a.m3u8", "w", options=options) as output:
            add_track(output, numbered(24 * count), rate=2, g="24", sc_threshold="0", bf="0")()
        self.folder, self.count, self.listed, self.opened = folder, count, 3, 0

    def __call__(self, path):
        if path.endswith(".ts"):
            self.opened += path == "/a0.ts"
            return whole((self.folder / path[1:]).read_bytes())
        first = self.listed - 3
        # A short target has the player come back soon, so that the test need not wait.
        lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1", f"#EXT-X-MEDIA-SEQUENCE:{first}"]
        lines += [f"#EXTINF:0.4,\na{index}.ts" for index in range(first, self.listed)]
        lines += ["#EXT-X-ENDLIST"] * (self.listed == self.count)
        _, headers, chunks = whole("\n".join([*lines, ""]).encode())
        return 200, {**headers, "Content-Type": "application/vnd.apple.mpegurl"}, chunks


@pytest.mark.parametrize(("path", "wait"), [("/a.m3u8", 1.0), ("/feed", 1.0), ("/a.m3u8", 2.8)])
def test_a_playlist_gives_each_frame_once(path, wait, tmp_path):
    def respond(path):
        playlist.listed = min(5, 3 + int(max(0, time.monotonic() - began - wait + 0.6) / 0.6))
        return playlist(path)

    playlist, began = Playlist(tmp_path, 5), time.monotonic()
    with serve_site(respond) as site:
        frames, warnings = watch(site + path, limits=Limits(stall_seconds=0.3))
    assert numbers(frames) == list(range(120))
    assert times(frames) == pytest.approx(np.arange(120) / 2)
    assert ("trying to reopen" in warnings) == (wait > 6 * 0.3)


@pytest.mark.parametrize("heeds_ranges", [True, False])
def test_a_playlist_of_byte_ranges(heeds_ranges, tmp_path):
    def respond(path):
        data, asked = (tmp_path / path[1:]).read_bytes(), request.headers["Range"]
        start, end = re.fullmatch(r"bytes=(\d+)-(\d*)", asked or "bytes=0-").groups()
        if not (heeds_ranges and end):
            return whole(data)
        _, headers, chunks = whole(data[int(start) : int(end) + 1])
        return 206, {**headers, "Content-Range": f"bytes {start}-{end}/{len(data)}"}, chunks

    options = {"hls_time": "1", "hls_list_size": "0", "hls_flags": "single_file"}
    with av.open(tmp_path / "a.m3u8", "w", options=options) as output:
        add_track(output, numbered(50), g="10", sc_threshold="0", bf="0")()
    assert "BYTERANGE" in (tmp_path / "a.m3u8").read_text()
    with serve_site(respond) as site:
        assert numbers(watch(f"{site}/a.m3u8")[0]) == list(range(50))
