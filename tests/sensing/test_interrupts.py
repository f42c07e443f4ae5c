"""How work stops on Ctrl-C and on other signals."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from csc_im.support import interrupts
from csc_im.support.interrupts import at_any_end, until_interrupted


def test_ctrl_c_ends_only_the_block():
    with until_interrupted() as interrupted:
        assert not interrupted.is_set()
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the block went on")
    assert interrupted.is_set()


def test_the_first_ctrl_c_asks_to_stop_and_a_later_one_ends_the_block(monkeypatch):
    monkeypatch.setattr(interrupts, "monotonic", iter([10.0, 10.001, 11.0]).__next__)
    survived = []
    with until_interrupted(stop := threading.Event()):
        for _ in range(3):
            signal.raise_signal(signal.SIGINT)
            survived.append(stop.is_set())
    assert survived == [True, True]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_programs_own_handler_is_kept():
    heard = []
    before = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        with until_interrupted(stop := threading.Event()):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (heard, stop.is_set()) == ([signal.SIGINT], False)


def test_both_blocks_work_off_the_main_thread():
    done = []

    def work():
        with at_any_end(lambda: done.append("cleanup")), until_interrupted(threading.Event()):
            done.append("work")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(work).result()
    assert done == ["work", "cleanup"]


def test_ctrl_c_does_not_cut_a_cleanup_short():
    done = []

    def cleanup():
        signal.raise_signal(signal.SIGINT)
        done.append("cleanup")

    with pytest.raises(KeyboardInterrupt), at_any_end(cleanup):
        signal.raise_signal(signal.SIGINT)
    assert done == ["cleanup"]


PROGRAM = """
import signal
from csc_im.support.interrupts import *
signal.signal(signal.SIGHUP, signal.SIG_DFL)
own_process(lambda: print("drafts", flush=True))
with at_any_end(lambda: print("radio", flush=True) or 1 / 0), ending_process_on_interrupt():
    try:
        signal.raise_signal(signal.{})
    except KeyboardInterrupt:
        print("swallowed")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_that_ends_the_process_runs_every_cleanup_even_if_one_fails(name):
    done = subprocess.run([sys.executable, "-c", PROGRAM.format(name)], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (-getattr(signal, name), ["radio", "drafts"])
