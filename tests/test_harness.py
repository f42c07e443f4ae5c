"""The suite's own guards, tried on small suites that misbehave."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")
SUITE = """
import pathlib, signal, subprocess, sys, conftest
conftest.GRACE_SECONDS = 0.2

def start():
    code = "import time; print(flush=True); time.sleep(60)"
    child = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE)
    with open("pids", "a") as pids:
        print(child.pid, file=pids)
    child.stdout.readline()
    return child

def test_interrupts():
    with start() as child:
        child.send_signal(signal.SIGINT)

def test_leaves():
    start()

def test_hangs():
    with start() as child:
        child.wait()
"""


@pytest.mark.parametrize(
    ("tests", "timeout", "report"),
    [("not hangs", 30, "2 passed, 1 deselected, 1 error"), ("hangs", 1, "test_hangs")],
)
def test_a_suite_started_with_sigint_ignored_ends_and_leaves_no_child(tmp_path, tests, timeout, report):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_suite.py").write_text(SUITE)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", tests, "-o", f"timeout={timeout}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=50,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
    )
    assert done.returncode == 1
    assert report in done.stdout + done.stderr
    pids = map(int, (tmp_path / "pids").read_text().split())
    started = [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(started, 0.5)[1])
