"""The threads between the stages: order is kept, errors cross over, and nothing piles up."""

import threading
from functools import partial

import pytest

from rpca_torch.video.threads import Behind, side_by_side


def test_tasks_overlap_and_come_back_in_order():
    both, begun = threading.Barrier(2, timeout=30), []

    def task(index):
        if index < 2:
            both.wait()
        return index

    tasks = (begun.append(index) or partial(task, index) for index in range(6))
    results = [(result, len(begun)) for result in side_by_side(tasks, 2)]
    assert results == [(0, 2), (1, 3), (2, 4), (3, 5), (4, 6), (5, 6)]
    with pytest.raises(ZeroDivisionError):
        list(side_by_side([lambda: 1, lambda: 1 / 0], 2))


@pytest.mark.parametrize("depth", [0, 2])
def test_calls_behind_keep_their_order_and_a_late_error_is_not_lost(depth):
    def run():
        for index in range(9):
            behind.call(partial(done.append, index))
            assert len(done) > index - depth
        behind.call(lambda: 1 / 0)
        behind.finish()

    behind, done = Behind(depth), []
    with pytest.raises(ZeroDivisionError):
        run()
    assert done == list(range(9))
