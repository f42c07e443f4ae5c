"""Two one-thread Dask workers on loopback against two local threads, and the cost of a task.

python bench/cluster.py
"""

import statistics
import time

from distributed import Client, LocalCluster

import csc_im
from csc_im.montecarlo import workers

JOB = {"ebn0_db": 4, "channel": "fading", "errors": 0}


def seconds(frames: int, **run: object) -> float:
    return csc_im.sweep_ber(csc_im.Waveform(), frames=frames, **JOB, **run)[0].seconds


def main() -> None:
    seconds(1, threads=2)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        seconds(100_000, executor=client)
        shares = [seconds(3_000_000, threads=2) / seconds(3_000_000, executor=client) for _ in range(3)]
        print(
            f"two workers reach {statistics.median(shares):.0%} of two threads ({min(shares):.0%} to {max(shares):.0%})"
        )
        # The driver and the scheduler share this process, so its processor time is what a task costs them both.
        for name, batch_seconds, frames in (("usual", 0.5, 2_000_000), ("smallest", 0.0, 64_000)):
            workers.ExecutorWorkers.batch_seconds = batch_seconds
            tasks, began = [], time.process_time()
            seconds(frames, executor=client, progress=lambda *state, tasks=tasks: tasks.append(state))
            cost = (time.process_time() - began) / len(tasks)
            print(
                f"{name} tasks: {1e3 * cost:.1f} ms each of the driver's and scheduler's time, idling included"
            )


if __name__ == "__main__":
    main()
