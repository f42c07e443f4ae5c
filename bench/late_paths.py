"""Frames a second of the error-rate sweep on a channel with paths beyond the prefix, and with hardware.

    python bench/late_paths.py qdOutput.json [PYTHON]

PYTHON is the interpreter of another installed version, which is then timed on that channel too.
"""

import json
import subprocess
import sys

ROUNDS, SECONDS = 3, 0.5
PROGRAM = """
import json, sys, time, csc_im
arguments = json.loads(sys.argv[1])
if "file" in arguments:
    arguments["channel"] = csc_im.read_channel(arguments.pop("file"))
def run(frames):
    began = time.perf_counter()
    (point,) = csc_im.sweep_ber(csc_im.Waveform(), ebn0_db=4, errors=0, frames=frames, **arguments)
    return frames / (time.perf_counter() - began), point.bit_errors
errors = run(2048)[1]
frames = int(run(2048)[0] * {seconds})
print(max(run(frames)[0] for _ in range({rounds})), errors)
"""


def speed(name: str, python: str, **arguments: object) -> float:
    command = [python, "-P", "-c", PROGRAM.format(seconds=SECONDS, rounds=ROUNDS), json.dumps(arguments)]
    rate, errors = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    print(f"{name:32}{float(rate):9.0f} frames/s; {errors} bit errors in the first 2048")
    return float(rate)


def main(file: str, other: str | None = None) -> None:
    ours = speed("late paths", sys.executable, file=file)
    if other:
        print(f"{ours / speed('late paths, the other version', other, file=file):.1f} times as fast")
    speed("fading", sys.executable, channel="fading")
    for hardware in ({"amplifier": "cmos-60ghz"}, {"phase_noise": "60ghz"}, {"doppler": 1e4}):
        speed(f"fading, {next(iter(hardware))}", sys.executable, channel="fading", **hardware)


if __name__ == "__main__":
    main(*sys.argv[1:])
