"""``csc-im compile`` leaves nothing to compile. It needs a process in which no other test has run a kernel."""

import json

import pytest
from processes import run

PROGRAM = """
import importlib, json, pkgutil
import csc_im.kernels
from csc_im.kernels.runtime import cache, jit, launch, steps
from csc_im_cli.main import app
from numba.core.dispatcher import Dispatcher

app(["compile", "--json"], standalone_mode=False)
names = [each.name for each in pkgutil.walk_packages(csc_im.kernels.__path__, "csc_im.kernels.")]
modules = map(importlib.import_module, names)
kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
forms = [*kernels, *(launch._serial(kernel) for kernel in kernels if kernel.targetoptions.get("parallel"))]
left_out = [form.__name__ for form in forms if not form.signatures or form not in jit.KERNELS]
left_out += [step.entry for step in steps._slots if cache.read(step.entry) is None]
print("=====", json.dumps({"kernels": [kernel.__name__ for kernel in kernels], "left_out": left_out}))
"""


@pytest.mark.slow
def test_no_kernel_is_left_out():
    done = run(PROGRAM)
    printed, found = map(json.loads, done.stdout.split("====="))
    assert printed["cache"].endswith("csc-im")
    assert "Note" not in done.stderr
    assert {"map_words", "detect_words", "follow_packet"} <= set(found["kernels"])
    assert found["left_out"] == []
