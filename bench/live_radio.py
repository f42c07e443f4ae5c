"""Whether ``radar`` keeps up with 10 MS/s and ``rx`` with 20, in flat memory, on the tests' simulated radio.

python bench/live_radio.py [--seconds S] [--only radar|rx] [--habits ARGS] [--pace SHARE]

Each runs for S seconds (10), and for ten times as long. The driver is paced by the clock, so a command that is too
slow has overflows. Its CPU time includes the driver's, which computes the echoes. On a busy machine, slow the
radio's clock to a share of real time with --pace, and go by the CPU time.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import csc_im

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import soapy_driver

CAR = "range=150,velocity=1.2,echo=0.005,wall=60"
FILE_BYTES, FILES = 5000, 4


def measured(line: str, seconds: float) -> tuple[str, str]:
    """Run a command for so long after its radio has started. Return its output, and the figures as text."""
    Path("log").write_text("")
    with open("out", "w") as out, open("err", "w") as err:
        process = psutil.Popen([sys.executable, "-m", "csc_im_cli", *line.split()], stdout=out, stderr=err)
    while "rx_active" not in Path("log").read_text():
        if process.poll() is not None:
            raise SystemExit(Path("err").read_text())
        time.sleep(0.02)
    began, before, sizes = time.monotonic(), sum(process.cpu_times()[:2]), []
    while time.monotonic() < began + seconds:
        time.sleep(0.1)
        sizes.append(process.memory_info().rss / 1e6)
    spent = sum(process.cpu_times()[:2]) - before
    process.terminate()  # A live command takes this for Ctrl-C, which a background job would ignore.
    peak = os.wait4(process.pid, 0)[2].ru_maxrss * 1024 / 1e6
    logged = dict(map(str.split, Path("log").read_text().splitlines()))
    heard, simulating = float(logged["rx_seconds"]), float(logged["cpu_seconds"])
    faults = re.search(r"The radio's faults: (.*)\.", Path("err").read_text())
    quarters = ", ".join(f"{max(part):.0f}" for part in np.array_split(sizes, 4))
    return Path("out").read_text(), (
        f"{heard:5.1f} s of signal, {spent / heard:.2f} CPU s for each ({simulating / heard:.2f} in the driver), "
        f"faults: {faults[1] if faults else 'none'}; "
        f"peak {peak:.0f} MB, by quarters {quarters}"
    )


def radar(radio: str, seconds: float) -> str:
    output, figures = measured(f"radar --radio {radio},{CAR} --sample-rate 10M --track --json", seconds)
    found = sum(abs(row["velocity_m_s"] - 1.2) < 0.1 for row in json.loads(output))
    return f"radar at 10 MS/s: {figures}; the mover is in {found} bursts"


def rx(radio: str, seconds: float) -> str:
    """The radio hears a few files in turn, back to back and coded, as ``tx --radio`` sends them."""
    rng, wf = np.random.default_rng(0), csc_im.preset("sdr")
    options = {"code": True, "level": 0.5}
    parts = [csc_im.transmit(wf, rng.bytes(FILE_BYTES), "sent", **options).read() for _ in range(FILES)]
    np.concatenate(parts).tofile("air")
    del parts
    output, figures = measured(f"rx --radio {radio},play=air,noise=0.05 --follow --json", seconds)
    whole = sum(json.loads(line)["whole"] for line in output.splitlines())
    return f"rx at 20 MS/s:    {figures}; {whole} whole files"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--only", choices=["radar", "rx"])
    parser.add_argument(
        "--habits", default="", help="More device arguments, such as timestamps=0,image=0.01."
    )
    parser.add_argument("--pace", type=float, default=1)
    options = parser.parse_args()
    radio = (
        f"driver=csctest,log=log,pace={options.pace},patient={options.pace < 1:d},{options.habits}".rstrip(
            ","
        )
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(soapy_driver.build("driver"))
        for command in (radar, rx):
            for seconds in (options.seconds, 10 * options.seconds) * (
                options.only in (None, command.__name__)
            ):
                print(command(radio, seconds), flush=True)


if __name__ == "__main__":
    main()
