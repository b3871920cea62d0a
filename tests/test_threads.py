"""The threads between the stages: order is kept, errors cross over, and nothing piles up."""

import threading
from contextlib import closing
from functools import partial

import pytest

from rpca_torch.threads import OrderedTasks, side_by_side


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


@pytest.mark.parametrize("count", [0, 1])
def test_one_worker_keeps_the_order_and_a_late_error_is_not_lost(count):
    def run():
        for index in range(9):
            workers.submit(partial(done.append, index), unfinished=2)
            assert len(done) > index - 2 * count
        workers.submit(lambda: 1 / 0, unfinished=2)
        workers.results()

    workers, done = OrderedTasks(count), []
    with pytest.raises(ZeroDivisionError), closing(workers):
        run()
    assert done == list(range(9))
