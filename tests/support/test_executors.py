import multiprocessing
import threading

import pytest

from qiskit_avgdrift.support.executors import available_threads, thread_map


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_keep_the_order_of_the_items(monkeypatch, threads):
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
    assert available_threads() == threads
    assert thread_map(lambda item: item**2, range(50)) == [item**2 for item in range(50)]
    assert thread_map(abs, []) == []


def test_tasks_run_together_start_no_threads_and_leave_none(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    meeting, before = threading.Barrier(3, timeout=20), set(threading.enumerate())

    def task(_item):
        meeting.wait()
        return available_threads()

    assert thread_map(task, range(3)) == [1, 1, 1]
    assert set(threading.enumerate()) <= before


def test_the_earliest_error_is_raised(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    with pytest.raises(ValueError, match="first"):
        thread_map(int, ["1", "first", "second", "2"])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_pool_worker_uses_one_thread(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(available_threads) == 1
