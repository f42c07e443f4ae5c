import contextlib
import faulthandler
import os
import signal
import threading

import numpy as np
import psutil
import pytest
from hypothesis import HealthCheck, settings

GRACE_SECONDS = 10  # for a test to unwind after its timeout, and for children that were told to end
ENDING_WITH_US = ("resource_tracker", "help_build")
UNCAPTURED_STDERR = pytest.StashKey()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def children():
    """The processes that tests started. Those in ENDING_WITH_US need no one to end them."""
    found = []
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            command = " ".join(child.cmdline())
            if child.status() != psutil.STATUS_ZOMBIE and not any(name in command for name in ENDING_WITH_US):
                found.append(child)
    return found


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def give_up(config):
    faulthandler.dump_traceback(config.stash[UNCAPTURED_STDERR])
    kill(children())
    os._exit(1)


def pytest_configure(config):
    config.stash[UNCAPTURED_STDERR] = os.dup(2)
    # A script's background job starts with SIGINT ignored, and so would the children that tests interrupt.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda number, frame: give_up(config))


@pytest.fixture(autouse=True)
def _cannot_hang(pytestconfig):
    """The timeout's exception cannot reach into a kernel, and unwinding from it may wait for a child."""
    watchdog = threading.Timer(float(pytestconfig.getini("timeout")) + GRACE_SECONDS, give_up, [pytestconfig])
    watchdog.daemon = True
    if not pytestconfig.getoption("usepdb"):
        watchdog.start()
    yield
    watchdog.cancel()


@pytest.fixture(autouse=True, scope="module")
def _leaves_no_child():
    yield
    _, left = psutil.wait_procs(children(), GRACE_SECONDS)
    kill(left)
    assert not left, "these processes were left running"
