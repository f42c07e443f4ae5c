"""What a plain sweep must not import, since the user waits for it."""

import subprocess
import sys

SLOW = (
    *(
        f"scipy.{name}"
        for name in ("signal", "stats", "optimize", "integrate", "interpolate", "ndimage", "io")
    ),
    *("matplotlib", "pandas", "h5py", "soundfile", "soxr", "sigmf", "distributed"),
    *(f"csc_im.{name}" for name in ("sensing", "modem", "paper", "plots", "kernels.motion", "kernels.radio")),
)
PROGRAM = """
import sys
from csc_im_cli.main import app
app("sweep ber --frames 64".split(), standalone_mode=False)
print(*sys.modules)
"""


def test_a_plain_sweep_imports_nothing_that_it_does_not_use():
    output = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True
    ).stdout
    imported = set(output.splitlines()[-1].split())
    assert "csc_im.sweeps.ber" in imported
    assert imported & set(SLOW) == set()


def test_sensing_imports_nothing_that_would_only_raise_its_memory():
    program = "import sys, csc_im; csc_im.sense_packets; print(*sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert not {"scipy.signal", "scipy.optimize", "matplotlib"} & set(output.split())
