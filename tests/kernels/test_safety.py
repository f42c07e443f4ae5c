"""Numba's pitfalls, each tried in a process of its own."""

import os

import pytest
from processes import run

PRELUDE = """
import numpy as np, csc_im
wf = csc_im.Waveform()
bits = np.random.default_rng(0).integers(2, size=(50_000, 21))
def round_trip(_=None):
    return bool((csc_im.demap_bits(wf, *csc_im.map_bits(wf, bits)) == bits).all())
"""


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
