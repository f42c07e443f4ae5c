"""Sweeps on a real Dask scheduler, with worker processes on loopback."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys

import pytest
from reference import small

from csc_im import Target, sweep_ber, sweep_pmepr, sweep_range
from csc_im.montecarlo import cluster, workers

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
WF = small(64)


@pytest.fixture(scope="module")
def client():
    sweep_ber(WF, ebn0_db=0, frames=1)  # so that the workers find the kernel in the cache
    local = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with local, cluster.connect(local.scheduler_address) as client:
        yield client


def test_every_sweep_gives_the_local_sums(client):
    for sweep in (
        lambda **run: sweep_ber(WF, ebn0_db=[0, 4], **run),
        lambda **run: sweep_range(WF, snr_db=10, scene=Target(0.2), **run),
        lambda **run: sweep_pmepr(WF, **run),
    ):
        local = [point.sums for point in sweep()]
        assert [point.sums for point in sweep(executor=client)] == local
    assert [point.sums for point in sweep(executor=client.get_executor())] == local


def test_a_worker_killed_midway_changes_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill(point, number, share):
        if victims and share > 0.02:
            assert share < 1
            os.kill(victims.pop(), signal.SIGKILL)

    arguments = {"ebn0_db": 3, "errors": 0, "frames": 3_000_000}
    assert (
        sweep_ber(WF, executor=client, progress=kill, **arguments)[0].sums
        == sweep_ber(WF, **arguments)[0].sums
    )
    assert not victims


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(workers, "release", lambda: "9.9")
    with pytest.raises(ValueError, match=r"the driver has 9\.9"):
        sweep_ber(WF, ebn0_db=0, executor=client)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with (
            pytest.raises(ValueError, match="no Dask scheduler answers"),
            cluster.connect(f"127.0.0.1:{reserved.getsockname()[1]}"),
        ):
            pass


@contextlib.contextmanager
def dask_process(role, *arguments):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *loopback, *arguments]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_lost_scheduler_gets_a_message_and_no_traceback(monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 60)  # the scheduler is still starting
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    with (
        dask_process("scheduler", "--port", str(port)) as scheduler,
        dask_process("worker", address, "--no-nanny", "--nthreads", "1"),
        pytest.raises(ConnectionError, match="the scheduler is gone"),
        cluster.connect(address) as client,
    ):
        sweep_pmepr(WF, frames=10**9, executor=client, progress=lambda *point: scheduler.kill())
    assert not [record for record in caplog.records if record.exc_info]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"csc-im\[cluster\]"), cluster.connect("127.0.0.1:1"):
        pass
