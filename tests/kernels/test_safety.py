"""Numba's pitfalls, each tried in a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import csc_im

PRELUDE = """
import numpy as np, csc_im
wf = csc_im.Waveform()
bits = np.random.default_rng(0).integers(2, size=(50_000, 21))
def round_trip(_=None):
    return bool((csc_im.demap_bits(wf, *csc_im.map_bits(wf, bits)) == bits).all())
"""
ONE_WORD = """
import logging, csc_im
logging.basicConfig(level=logging.INFO)
from csc_im.kernels.radio.resample import resample
import numpy as np
out = np.empty(66, np.float32)
resample(np.ones(80, np.float32), 1.0, 1.0, np.ones((1, 2, 2), np.float32), out)
print(out[0].real)
"""


def run(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_calls_from_several_threads(layer):
    code = "from concurrent.futures import ThreadPoolExecutor\n"
    code += "print(all(ThreadPoolExecutor(6).map(round_trip, range(60))))"
    assert run(PRELUDE + code, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2").stdout == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_forked_workers_after_the_parent_used_its_threads(layer):
    code = """
import multiprocessing
round_trip()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(all(pool.map_async(round_trip, range(4)).get(120)))
"""
    assert run(PRELUDE + code, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2").stdout == "True\n"


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(
        Path(csc_im.__file__).parent, tmp_path / "csc_im", ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path


def test_the_cache_is_used_until_a_callee_in_another_folder_changes(copy):
    kernels = copy / "csc_im" / "kernels"
    cache = {"NUMBA_CACHE_DIR": str(copy / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    (kernels / "link" / "callee.py").write_text(
        "from ..runtime.jit import step\n@step\ndef value():\n    return 1\n"
    )
    (kernels / "radar" / "caller.py").write_text(
        "from numba import njit\nfrom ..link.callee import value\nfrom ..runtime.jit import cached\n"
        "@cached\n@njit(nogil=True)\ndef kernel():\n    return value()\n"
    )
    code = "import logging; logging.basicConfig(level=20)\n"
    code += "from csc_im.kernels.radar.caller import kernel; print(kernel())"
    first, second = run(code, copy, **cache), run(code, copy, **cache)
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr, second.stdout) == (True, False, "1\n")
    (kernels / "link" / "callee.py").write_text(
        "from ..runtime.jit import step\n@step\ndef value():\n    return 2\n"
    )
    assert run(code, copy, **cache).stdout == "2\n"


def test_it_runs_where_no_cache_can_be_written(copy):
    blocker = copy / "csc_im" / "kernels" / "runtime" / "__pycache__"
    blocker.touch()  # a file in a folder's place stops even root
    done = run(ONE_WORD, copy, NUMBA_CACHE_DIR=str(blocker / "a"), XDG_CACHE_HOME=str(blocker / "b"))
    assert done.stdout == "2.0\n"
    assert "Set NUMBA_CACHE_DIR" in done.stderr


def test_numbas_settings_are_left_as_they_were(copy):
    code = "from numba import config as c\nread = lambda: (c.OPT, c.LOOP_VECTORIZE, c.CACHE_DIR)\n"
    code += "before = read()\n"
    assert run(
        code + ONE_WORD + "print(read() == before)", NUMBA_CACHE_DIR=str(copy / "cache")
    ).stdout.endswith("True\n")
