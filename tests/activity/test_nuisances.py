"""Insects, lights and cobwebs before a quiet camera, from the frames to the events."""

import numpy as np
import pytest

from rpca_torch import scan_video
from scripts.footage.nuisances import NUISANCES
from scripts.footage.street import CROSSING, write_crossing


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_only_the_figure_is_an_event(nuisance, tmp_path):
    video = write_crossing(tmp_path / "a.mp4", nuisance(np.random.default_rng(0)), 270, 480)
    spans = [(event.start_seconds, event.end_seconds) for event in scan_video(video)]
    assert spans == [pytest.approx(CROSSING, abs=0.3)]
