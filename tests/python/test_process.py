"""Exits, forks and signals, while another thread or the same one is inside the library."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import vecmend
import vecmend.hnswlib

AT_EXIT = """
import io, pickle, sys, threading, time
import numpy as np, vecmend
rows = np.random.default_rng(0).random((30000, 16), np.float32)
index = vecmend.build(rows[:2000], metric="l2")
def slowly(*_):
    time.sleep(0.001)
    return True
def again_and_again():
    while True:
        {call}
threading.Thread(target=again_and_again, daemon=True).start()
time.sleep(0.2)
class Teardown:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
sys.teardown = Teardown()
"""


@pytest.mark.parametrize(
    "call",
    [
        "index.add(rows)",
        "index.add(rows, progress=lambda *_: time.sleep(0.1))",
        "index.search(rows[:1])",
        "index.search(rows[:16], ef=10, filter=slowly, threads=2)",
        "index.verify()",
        "index.clear_log()",
        "pickle.dumps(index)",
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_is_inside(call):
    code = AT_EXIT.format(call=call)
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, b"")


def drop_in(size):
    index = vecmend.hnswlib.Index("l2", 32)
    index.init_index(size)
    return index


def test_a_child_forked_during_add_items_can_read_and_is_refused_writes(rng):
    rows = rng.random((30_000, 32), "f4")
    index = drop_in(len(rows) + 1)
    thread = threading.Thread(target=index.add_items, args=(rows, None, 1))
    thread.start()
    while index.get_current_count() < 100:
        time.sleep(0.001)
    if (child := os.fork()) == 0:
        status = 1
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            assert len(index.get_ids_list()) >= 100
            assert index.knn_query(rows[0])[0].shape == (1, 1)
            label = index.get_ids_list()[0]
            for write in (
                lambda: index.add_items(rows[0], len(rows)),
                lambda: index.mark_deleted(label),
                lambda: index.resize_index(50_000),
            ):
                with pytest.raises(RuntimeError, match="forked"):
                    write()
            status = 0
        finally:
            os._exit(status)
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("threads", [1, 2])
def test_a_signal_handler_may_save_during_add_items(rng, tmp_path, threads):
    rows = rng.random((20_000, 32), "f4")
    index = drop_in(len(rows))
    previous = signal.signal(signal.SIGUSR1, lambda *_: index.save_index(tmp_path / "index"))

    def signal_when_under_way():
        while index.get_current_count() < 100:
            time.sleep(0.001)
        os.kill(os.getpid(), signal.SIGUSR1)

    thread = threading.Thread(target=signal_when_under_way)
    thread.start()
    try:
        index.add_items(rows, num_threads=threads)
        thread.join()
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert index.get_current_count() == len(rows)
    saved = vecmend.load(tmp_path / "index")
    assert 100 <= len(saved) < len(rows)
    assert (saved.get(saved.ids()) == rows[saved.ids()]).all()
    assert saved.verify()["unreachable"] == 0


def test_the_drop_in_counts_only_the_cores_that_it_may_use():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert drop_in(1).num_threads == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_no_first_call_stalls_on_an_import():
    program = (
        "import sys, numpy, vecmend\n"
        "index, before = vecmend.Index(2), set(sys.modules)\n"
        "index.add([[1, 2], [3, 4]], [5, 6]); index.search([1, 2]); index.remove(5)\n"
        "print(sorted(set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
