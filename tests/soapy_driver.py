"""Compiles the simulated radio in soapy_driver.cpp, which SoapySDR then knows as ``driver=csctest``.

export SOAPY_SDR_PLUGIN_PATH=$(python tests/soapy_driver.py FOLDER)
"""

import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).with_suffix(".cpp")
FLAGS = [
    "-std=c++17",
    "-O3",
    "-march=native",
    "-fcx-limited-range",
    "-fno-trapping-math",
    "-shared",
    "-fPIC",
    "-pthread",
]


def build(folder):
    """Return the folder for ``SOAPY_SDR_PLUGIN_PATH``. An ``OSError`` says why there can be no driver."""
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    command = ["c++", *FLAGS, SOURCE, "-o", folder / "libcsctestSupport.so", "-lSoapySDR"]
    compiled = subprocess.run(command, capture_output=True, text=True)
    if compiled.returncode:
        raise OSError(compiled.stderr)
    return folder


if __name__ == "__main__":
    print(build(sys.argv[1]))
