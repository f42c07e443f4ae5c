"""Time the receiver and sensing on a recording of the SDR preset, as multiples of real time."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.impairing.impairments import impair
from ..channels.targets import Target
from ..iq.streams import open_stream
from ..modem.receiver.listening import Listener
from ..modem.transmitter import transmit
from ..sensing.sources.packets import sense_packets
from ..sensing.sources.recordings import sense_recordings
from ..waveform.config import preset

Job = Callable[[int | None], object]  # A job takes the number of threads to run on.
# The SDR preset's packets carry about this many bytes a second.
_BYTES_A_SECOND = 138_000
# The shortest recording holds a little more than one burst, and the longest takes 1.3 GB in the temporary folder.
_SIGNAL_SECONDS = 0.07, 4.0
_SCENE = Target(0, 1), Target(90, 0.05, velocity=8)
_BURSTS: dict[str, Any] = {"window": 4096, "max_velocity": 30, "clutter": True}


def _real_time_factor(job: Job, threads: int | None, signal_seconds: float) -> float:
    began = time.perf_counter()
    job(threads)
    return signal_seconds / (time.perf_counter() - began)


def _jobs(folder: Path, seconds: float) -> tuple[dict[str, Job], float]:
    """Make a recording of about the given length, and return the jobs that read it and its exact length."""
    wf, sent, echo = preset("sdr"), folder / "sent", folder / "echo"
    folder.mkdir()
    transmit(wf, np.random.default_rng(0).bytes(int(seconds * _BYTES_A_SECOND)), sent)
    samples = len(impair(sent, echo, targets=_SCENE, snr_db=20))
    jobs: dict[str, Job] = {
        "rx": lambda threads: list(Listener(open_stream(echo), wf, threads=threads).packets()),
        "sense TX ECHO": lambda threads: sense_recordings(sent, echo, threads=threads, **_BURSTS),
        "sense HEARD": lambda threads: sense_packets(echo, threads=threads, **_BURSTS),
    }
    return jobs, samples / wf.sample_rate


def real_time_factors(signal_seconds: float) -> list[dict[str, Any]]:
    """Return for each job the seconds of signal that it processes in a second, on one thread and on all."""
    with tempfile.TemporaryDirectory() as folder:
        for job in _jobs(Path(folder, "short"), _SIGNAL_SECONDS[0])[0].values():
            job(1)  # The first run compiles or loads the job's kernels.
        jobs, seconds = _jobs(Path(folder, "long"), float(np.clip(signal_seconds, *_SIGNAL_SECONDS)))
        return [
            {
                "stage": name,
                "one_thread": _real_time_factor(job, 1, seconds),
                "all_threads": _real_time_factor(job, None, seconds),
            }
            for name, job in jobs.items()
        ]
