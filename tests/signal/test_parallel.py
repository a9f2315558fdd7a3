import os
import subprocess
import sys
import threading
import time

import pytest

from auricle.api.signal import in_parallel
from auricle.signal.parallel import cores, spread_over

IN_PROCESSES = """
import os, time
from auricle.signal.parallel import in_parallel, spread_over

offset = 100  # a closure, which could not be pickled
def work(number):
    time.sleep(0.02)
    return offset // (number - FAULTY), os.getpid()
with spread_over("processes"):
    values, processes = zip(*in_parallel(work, range(40)))
print(list(values) == [100 // (number - FAULTY) for number in range(40)], len(set(processes)) > 1)
"""


def slow_thread(number):
    time.sleep(0.02 * (number % 2 == 0))
    return -number, threading.get_ident()


def in_processes(faulty):
    script = IN_PROCESSES.replace("FAULTY", str(faulty))
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_results_keep_their_order_whichever_ends_first():
    values, threads = zip(*in_parallel(slow_thread, range(40)), strict=True)
    assert list(values) == [-number for number in range(40)]
    assert (len(set(threads)) > 1) == (cores() > 1)
    assert list(in_parallel(slow_thread, [])) == []


def test_a_job_among_others_keeps_to_one_core():
    with spread_over("none"):
        assert {thread for _, thread in in_parallel(slow_thread, range(20))} == {threading.get_ident()}


def test_processes_share_the_work_and_keep_its_order():
    forks = hasattr(os, "sched_getaffinity") and cores() > 1
    assert in_processes(faulty=-1).stdout.split() == ["True", str(forks)]


def test_a_fault_in_one_piece_is_raised():
    with pytest.raises(ZeroDivisionError):
        list(in_parallel(lambda number: 1 / slow_thread(number - 17)[0], range(20)))
    assert "ZeroDivisionError" in in_processes(faulty=30).stderr
