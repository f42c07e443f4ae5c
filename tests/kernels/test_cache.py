"""The cache and the compiler, tried on a copy of the package with a tiny kernel of its own."""

import errno
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from processes import run

import csc_im
from csc_im.kernels.runtime import cache

pytestmark = pytest.mark.slow
CALLEE = """
from ..runtime.jit import inline, optional, step

@inline
def linked():
    return 1

@step
def separate() -> int:
    return 10

@optional
def seldom() -> int:
    return "no number"
"""
CALLER = """
from numba import njit, prange
from ..link import callee
from ..runtime.jit import cached

@cached
@njit(parallel=True, nogil=True)
def kernel(queue, out, astray):
    for _ in prange(queue[2]):
        out[0] = callee.linked() + (callee.seldom() if astray else callee.separate())
"""
PROGRAM = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from csc_im.kernels.radar.caller import kernel
from csc_im.kernels.runtime.launch import launch
out = np.zeros(1, int)
launch(kernel, 1, out, False)
print(out[0])
"""


def checkout(folder):
    kernels = shutil.copytree(
        Path(csc_im.__file__).parent, folder / "csc_im", ignore=shutil.ignore_patterns("__pycache__")
    ).joinpath("kernels")
    (kernels / "link" / "callee.py").write_text(CALLEE)
    (kernels / "radar" / "caller.py").write_text(CALLER)
    return folder


def outcome(folder, cache_folder):
    """What the program prints, and whether it had to compile."""
    settings = {
        "NUMBA_CACHE_DIR": str(cache_folder),
        "NUMBA_NUM_THREADS": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    done = run(PROGRAM, folder, **settings)
    return done.stdout, "Compiling" in done.stderr


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache that two processes filled at the same time."""
    folder = checkout(tmp_path_factory.mktemp("first"))
    with ThreadPoolExecutor(2) as pool:
        printed, compiled = zip(*pool.map(outcome, [folder] * 2, [folder / "cache"] * 2), strict=True)
    assert (printed, any(compiled)) == (("11\n", "11\n"), True)
    return folder / "cache"


def test_another_checkout_uses_the_cache_until_a_callee_in_another_folder_changes(filled, tmp_path):
    callee = checkout(tmp_path) / "csc_im" / "kernels" / "link" / "callee.py"
    os.utime(callee, (0, 0))
    assert outcome(tmp_path, filled) == ("11\n", False)
    callee.write_text(CALLEE.replace("return 1", "return 2"))
    assert outcome(tmp_path, filled) == ("22\n", True)


def test_damaged_files_are_compiled_again(filled, tmp_path):
    damaged = shutil.copytree(filled, tmp_path / "cache")
    for path in damaged.glob("*/*/*"):
        path.write_bytes(path.read_bytes()[:-9])
    assert outcome(checkout(tmp_path), damaged) == ("11\n", True)


def test_without_a_cache_it_runs_and_reports_a_late_failure_and_leaves_numba_as_it_was(tmp_path):
    blocker = checkout(tmp_path) / "csc_im" / "kernels" / "runtime" / "__pycache__"
    blocker.touch()  # a file in a folder's place stops even root
    code = f"""
import gc, numba, pytest
read = lambda: (numba.config.OPT, numba.config.LOOP_VECTORIZE, numba.config.CACHE_DIR, gc.isenabled())
before = read()
{PROGRAM}
with pytest.raises(numba.TypingError, match="no number"):
    launch(kernel, 2, out, True)
print(read() == before, numba.get_num_threads())
"""
    nowhere = {"NUMBA_CACHE_DIR": str(blocker / "a"), "XDG_CACHE_HOME": str(blocker / "b")}
    done = run(code, tmp_path, NUMBA_NUM_THREADS="2", **nowhere)
    assert done.stdout == "11\nTrue 2\n"
    assert "Set NUMBA_CACHE_DIR" in done.stderr


@pytest.fixture
def fingerprint(tmp_path, monkeypatch):
    """The fingerprint of one of some files, in a package made of them alone."""

    def forget():
        cache.fingerprint.cache_clear()
        cache._read_module.cache_clear()

    def of(module, files):
        for name, source in files.items():
            path = tmp_path / "csc_im" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        forget()
        return cache.fingerprint(module)

    monkeypatch.setattr(cache, "_SITE", tmp_path)
    yield of
    forget()


@pytest.mark.parametrize(
    "statement",
    [
        "from ..b.callee import value",
        "from ..b import callee",
        "from ..b import (\n    callee as other,\n)",
        "from ..b import again",
        "from . import between",
        "from csc_im.b.callee import *",
        "import os, csc_im.b.callee as other",
        "try:\n    pass\nexcept ImportError:\n    from ..b.callee import value",
        "def late():\n    from ..b.callee import value",
    ],
)
def test_the_fingerprint_follows_every_form_of_import(fingerprint, statement):
    files = {
        "a/caller.py": statement,
        "a/between.py": "from . import caller\nfrom ..b.callee import value",
        "b/__init__.py": "from .callee import value as again" if "again" in statement else "",
        "b/callee.py": "value = 1",
        "b/unrelated.py": "value = 1",
    }
    first = fingerprint("csc_im.a.caller", files)
    assert fingerprint("csc_im.a.caller", {"b/unrelated.py": "value = 2"}) == first
    assert fingerprint("csc_im.a.caller", {"b/callee.py": "value = 2"}) != first


def test_a_free_threaded_python_has_a_fingerprint_of_its_own(fingerprint, monkeypatch):
    found = []
    for build in ("314", "314t", "314"):
        monkeypatch.setattr(cache, "EXTENSION_SUFFIXES", [f".cpython-{build}-x86_64-linux-gnu.so", ".so"])
        found.append(fingerprint("csc_im.a.kernel", {"a/kernel.py": "value = 1"}))
    assert found[0] == found[2] != found[1]


def test_only_stale_folders_are_pruned(tmp_path):
    idle_days = {
        **{f"daily-{number:016x}": 1 for number in range(8)},
        **{f"edited-{number:016x}": 4 + number for number in range(6)},
        f"monthly-{0:016x}": 29,
        f"forgotten-{0:016x}": 31,
        "not ours": 400,
    }
    for name, days in idle_days.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "file").touch()
        os.utime(tmp_path / name, (0, time.time() - days * cache.DAY))
    cache.prune(tmp_path)
    gone = set(idle_days) - {path.name for path in tmp_path.iterdir()}
    assert gone == {f"edited-{4:016x}", f"edited-{5:016x}", f"forgotten-{0:016x}"}


def test_a_read_only_place_is_read_and_reading_counts_as_use(tmp_path, monkeypatch):
    image, own = tmp_path / "image", tmp_path / "own"
    monkeypatch.setattr(cache, "_roots", lambda: [image, own])
    monkeypatch.setattr(cache, "cache_root", lambda: image)
    cache.write("folder/entry", "code")
    os.utime(image / "folder", (0, 0))
    monkeypatch.setattr(cache, "cache_root", lambda: own)
    assert cache.read("folder/entry") == "code"
    assert (image / "folder").stat().st_mtime > 0


def settings_for(folder, **more):
    return {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_NUM_THREADS": "1", "CSC_IM_COMPILER": ""} | more


def plain_checkout(folder):
    """The plain compiler compiles optional steps with their kernel, so there they must be valid."""
    callee = checkout(folder) / "csc_im" / "kernels" / "link" / "callee.py"
    callee.write_text(CALLEE.replace('"no number"', "5"))
    return callee


BREAKAGES = {
    "a private class is gone": "import numba.core.compiler as private; del private.CompilerBase",
    "the engine has changed": "import numba, llvmlite.binding as llvm; del llvm.ObjectFileRef",
    "a call goes astray": "from csc_im.kernels.runtime import self_check\n"
    "self_check._kernel.__code__ = (lambda pair: 41).__code__",
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_the_plain_compiler_takes_over_with_one_notice(tmp_path, breakage):
    plain_checkout(tmp_path)
    done = run(BREAKAGES[breakage] + PROGRAM, tmp_path, **settings_for(tmp_path))
    assert (done.stdout, done.stderr.count("plain compiler is used")) == ("11\n", 1)


def test_the_plain_compiler_has_a_cache_that_sees_an_edit_of_a_step(tmp_path):
    def plainly():
        done = run(PROGRAM, tmp_path, **settings_for(tmp_path, CSC_IM_COMPILER="plain"))
        return done.stdout, "Compiling" in done.stderr

    callee = plain_checkout(tmp_path)
    assert [plainly(), plainly()] == [("11\n", True), ("11\n", False)]
    callee.write_text(callee.read_text().replace("return 10", "return 200"))
    assert plainly() == ("201\n", True)


def test_a_step_works_in_a_users_cached_function_in_every_process(tmp_path):
    (checkout(tmp_path) / "mine.py").write_text(
        "import numba\nfrom csc_im.kernels.link import callee\n"
        "@numba.njit(cache=True)\ndef mine():\n    return callee.separate()\n"
    )
    for _ in range(2):
        assert run("import mine; print(mine.mine())", tmp_path, **settings_for(tmp_path)).stdout == "10\n"


def test_without_the_jit_a_kernel_says_why_it_cannot_run():
    code = "import csc_im, pytest\nwf = csc_im.Waveform()\n"
    code += "print(pytest.raises(ValueError, csc_im.modulate, wf, [0] * wf.bits_per_symbol).value)"
    assert "unset NUMBA_DISABLE_JIT" in run(code, NUMBA_DISABLE_JIT="1").stdout


def test_a_full_disk_is_named(tmp_path, monkeypatch, caplog):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(Path, "write_bytes", full)
    cache._tell_of_full_disk.cache_clear()
    for name in ("first", "second"):
        cache.write(f"folder/{name}", "code")
    assert caplog.text.count("is full") == 1


def test_a_helper_that_starts_slowly_still_gets_its_steps(tmp_path):
    code = """
import time
from csc_im.kernels.link import callee
from csc_im.kernels.runtime import cache, helper, steps
from numba import types
helper.IDLE_SECONDS, helper._PROGRAM = 0.1, "import time; time.sleep(1); " + helper._PROGRAM
step = steps.Step(callee.separate, (), types.int64, False, False)
helper.share([step])
while helper._sender.is_alive() and not cache.read(step.entry):
    time.sleep(0.1)
print(bool(cache.read(step.entry)))
"""
    settings = settings_for(tmp_path, NUMBA_NUM_THREADS="1")
    run("import csc_im.kernels.runtime.jit", checkout(tmp_path), **settings)
    assert run(code, tmp_path, **settings | {"NUMBA_NUM_THREADS": "2"}).stdout == "True\n"
