"""Tries an installed csc-im as its users get it: every module, every public name, and the README.

python .ci/installed.py      with the Python that has the wheel, on any platform. It works in a scratch folder.
"""

import contextlib
import doctest
import importlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = {"csc_im": "csc_im", "cli": "csc_im_cli"}
SETTING_UP = ("make", ".", "pip")  # the README's commands that make an environment, and need a clone


def import_everything():
    """The modules are those of the checkout, so one that the wheel lacks fails."""
    for folder, package in PACKAGES.items():
        for path in sorted((CHECKOUT / folder).rglob("*.py")):
            parts = path.relative_to(CHECKOUT / folder).with_suffix("").parts
            if parts[-1] != "__main__":
                module = importlib.import_module(".".join([package, *parts]).removesuffix(".__init__"))
                assert not Path(module.__file__).is_relative_to(CHECKOUT), f"{module} is not installed"
    exec("from csc_im import *", {})


def run(line):
    """One line of the README's shell: csc-im, perhaps after an echo into it."""
    script = shutil.which("csc-im", path=Path(sys.executable).parent)
    program = [script] if script else [sys.executable, "-m", "csc_im_cli"]
    words, piped = shlex.split(line, comments=True), b""
    if not words or words[0] in SETTING_UP:
        return
    if words[0] == "echo":
        piped, words = f"{words[1]}\n".encode(), words[words.index("|") + 1 :]
    assert words[0] == "csc-im", f"cannot run {line}"
    began = time.monotonic()
    done = subprocess.run([*program, *words[1:]], input=piped, capture_output=True)
    print(f"{time.monotonic() - began:5.0f} s  {line}", flush=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        import_everything()
        readme = Path(shutil.copy(CHECKOUT / "README.md", scratch))
        for block in re.findall(r"```sh\n(.*?)```", readme.read_text("utf-8"), re.DOTALL):
            for line in block.splitlines():
                run(line)
        failed, tried = doctest.testfile(str(readme), module_relative=False, encoding="utf-8")
        assert tried
        assert not failed
