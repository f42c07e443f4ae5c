"""``tx``, then a radio made with GNU Radio, then ``rx`` and ``range``. The exit status is 1 if an answer is wrong.

    python bench/through_gnuradio.py [PYTHON]

PYTHON is one that can import GNU Radio: /usr/bin/python3 by default, as Debian's ``gnuradio`` installs it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

GNURADIO = sys.argv[1] if len(sys.argv) > 1 else "/usr/bin/python3"
FLOWGRAPH = Path(__file__).resolve().with_name("gnuradio_flowgraph.py")
SAMPLE = 299_792_458.0 / 20e6 / 2  # metres of range in one of the channel model's taps
AT_ITS_RATE = "--preset sdr --input-rate 25e6"


def csc_im(line: str) -> dict:
    print(f"\ncsc-im {line}", flush=True)
    done = subprocess.run(
        [sys.executable, "-m", "csc_im_cli", *line.split(), "--json"], stdout=subprocess.PIPE
    )
    return json.loads(done.stdout)


def radio(sink: str, paths: dict[int, complex], noise: float, **offsets: float) -> None:
    taps = [complex(paths.get(tap, 0)) for tap in range(max(paths) + 1)]
    settings = {"source": "sent.sigmf-data", "sink": sink, "noise": noise, **offsets}
    settings["taps"] = [[tap.real, tap.imag] for tap in taps]
    subprocess.run([GNURADIO, FLOWGRAPH, json.dumps(settings)], check=True)


def check(what: str, got: object, expected: object, tolerance: float = 0) -> bool:
    right = np.shape(got) == np.shape(expected) and np.allclose(got, expected, 0, tolerance)
    print(f"  {'right' if right else 'WRONG'}: {what} {np.round(got, 2)}, for {np.round(expected, 2)}")
    return right


def link(hertz: float, ppm: float) -> list[bool]:
    radio("heard.cf32", {0: 1, 3: 0.4j, 11: -0.2}, 0.3, hertz=hertz, ppm=ppm)
    Path("copy").unlink(missing_ok=True)
    report = csc_im(f"rx heard.cf32 {AT_ITS_RATE} --out copy")
    same = report["whole"] and Path("copy").read_bytes() == Path("payload").read_bytes()
    return [
        check("whole files", int(same), 1),
        check("frequency offset in Hz", report["frequency_offset_hz"], hertz, 100),
        check("clock offset in ppm", report["clock_offset_ppm"], ppm, 1),
    ]


def radar(paths: dict[int, complex], calibrated: bool, **offsets: float) -> list[bool]:
    radio("echo.cf32", paths, 0.01, **offsets)
    options = "--calibration loopback.cf32" if calibrated else ""
    targets = csc_im(f"range sent.sigmf-meta echo.cf32 {AT_ITS_RATE} {options}")["targets"]
    ranges, truths = np.array([target["range_m"] for target in targets]), SAMPLE * np.array(list(paths))
    if calibrated:
        return [check("ranges in m", ranges, truths, 0.3)]
    return [check("distances from the first, in m", ranges - ranges[:1], truths - truths[0], 0.5)]


def main() -> None:
    Path("payload").write_bytes(np.random.default_rng(0).bytes(8192))
    csc_im("tx payload --preset sdr --gap 2 --out sent.sigmf-meta")
    with open("sent.sigmf-data", "ab") as file:  # the filters keep the last samples
        file.write(bytes(8000))
    radio("loopback.cf32", {0: 1}, 0.003)
    results = link(37e3, 15) + link(-1.9e6, -20)
    results += radar({1: 1}, calibrated=False)
    results += radar({1: 1, 8: 0.1j}, calibrated=False)
    results += radar({1: 1, 8: 0.1j}, calibrated=False, hertz=2e3, ppm=1)
    results += radar({5: 1, 6: -0.7j}, calibrated=True)
    results += radar({0: 1, 12: 0.01}, calibrated=True)
    print(f"\n{sum(results)} of {len(results)} are right")
    sys.exit(not all(results))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
