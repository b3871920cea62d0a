"""A live input's times of day keep to this computer's clock."""

import os
import threading
import time
from datetime import datetime

import av
import pytest

from rpca_torch.limits import Limits
from rpca_torch.reading.live.arrivals import Arrivals
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from tests.helpers.camera import serve
from tests.helpers.recordings import numbered, numbers, record

WEEKS = 3 * 7 * 86_400


def errors(frames, burst=0.0):
    """``frames`` are each one's seconds, when it was filmed, and when it arrived."""
    arrivals = Arrivals(burst)
    for seconds, _, arrived in frames:
        arrivals.note(seconds, arrived)
    return max(abs(arrivals.instant(seconds) - filmed) for seconds, filmed, _ in frames)


@pytest.mark.parametrize("pace", [0.4, 0.999, 1.0002, 2.5])
def test_stamps_that_run_at_another_pace(pace):
    times = [*range(0, WEEKS, 600), *(WEEKS + n / 25 for n in range(2000))]
    assert errors([(pace * t, t, t + 0.1) for t in times]) < 1


def test_frames_that_were_held_up_keep_their_own_times():
    times = [n / 25 for n in range(1000)]
    assert errors([(t, t, 18 + (t - 10) / 100 if 10 < t < 18.08 else t) for t in times]) < 0.5
    assert errors([(t, t, t // 6 * 6 + 6 + t % 6 / 10) for t in times], burst=60) < 1


def pieces(path, count, first=0, rate=10):
    """A transport stream's bytes, frame by frame."""
    data = record(path, numbered(count, first), rate=rate, bf="0", g="10").read_bytes()
    with av.open(str(path)) as video:
        cuts = [packet.pos for packet in video.demux() if packet.size][1:]
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]


def sent(parts, period, times):
    for part in parts:
        time.sleep(period)
        times.append(datetime.now())
        yield part


def worst_error(reader, count, times):
    frames = [frame for frame, _ in zip(reader, range(count), strict=False)]
    shown = (reader.source.time_of_day(frame.seconds) for frame in frames)
    pairs = zip(shown, numbers(frames), strict=True)
    return max(abs((time - times[number]).total_seconds()) for time, number in [*pairs][-10:])


def test_a_stream_that_sends_fewer_frames_than_it_states(tmp_path):
    times = []
    with serve(sent(pieces(tmp_path / "a.ts", 160, rate=500), 0.02, times)) as url:
        assert worst_error(open_input(url, Settings(live=True)), 150, times) < 1


def test_a_stream_that_stalls(tmp_path):
    def stalling():
        yield from sent(pieces(tmp_path / "a.ts", 60, rate=50), 0.02, times)
        yield 60

    times = []
    with serve(stalling(), sent(pieces(tmp_path / "b.ts", 90, 60, 50), 0.02, times)) as url:
        reader = open_input(url, Settings(live=True, limits=Limits(stall_seconds=2.0)))
        frames = [frame for frame, _ in zip(reader, range(140), strict=False)]
    truth = times[numbers(frames)[-1]]
    assert abs((reader.source.time_of_day(frames[-1].seconds) - truth).total_seconds()) < 1
    assert frames[-1].seconds == pytest.approx((truth - times[0]).total_seconds(), abs=1)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("period", [0, 0.04], ids=["a recording", "a camera"])
def test_a_pipe_has_a_time_of_day_if_a_camera_feeds_it(period, tmp_path):
    def feed():
        with (tmp_path / "pipe").open("wb", 0) as pipe:
            for part in sent(pieces(tmp_path / "a.ts", 70, rate=25), period, times):
                pipe.write(part)

    os.mkfifo(tmp_path / "pipe")
    times = []
    threading.Thread(target=feed, daemon=True).start()
    reader = open_input(str(tmp_path / "pipe"), Settings(live=True))
    if period:
        assert worst_error(reader, 70, times) < 1
    else:
        assert (len([*reader]), reader.source.time_of_day(0)) == (70, None)
