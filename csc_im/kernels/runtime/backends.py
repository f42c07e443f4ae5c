"""This module chooses between the two ways to compile the kernels, which give the same results.

``stepwise`` compiles several times as fast, but depends on Numba's private parts. ``plain`` uses only Numba's
public interface. Each offers ``add_step``, ``add_kernel``, ``compile_remaining`` and ``raise_failure``.
"""

import os
from types import ModuleType

import numba

from ...support.notices import notify
from . import cache, plain

VARIABLE = "CSC_IM_COMPILER"


def _checked_stepwise() -> ModuleType:
    """Return the module ``stepwise``, or raise if it fails its self-check.

    The cache remembers a pass, so the check runs once for each version of that module and of Numba.
    """
    from . import self_check, stepwise

    passed = cache.entry_name(self_check.__name__, "passed")
    if not cache.read(passed):
        self_check.run()
        cache.write(passed, True)
    return stepwise


def choose_backend() -> ModuleType:
    """Return ``stepwise`` if it works and the environment allows it, and otherwise ``plain`` with a notice."""
    wanted = os.environ.get(VARIABLE, "").strip().lower()
    if wanted not in ("", "stepwise", "plain"):
        raise ValueError(f"{VARIABLE} must be stepwise or plain, not {wanted!r}")
    if numba.config.DISABLE_JIT:
        return plain
    reason = f"{VARIABLE} says so"
    if wanted != "plain":
        try:
            return _checked_stepwise()
        except Exception as error:  # Numba's private parts can change in any way.
            if wanted:
                raise
            reason = f"csc-im's own does not work with Numba {numba.__version__} ({type(error).__name__})"
    notify(
        "plain_compiler",
        f"Numba's plain compiler is used, because {reason}. Results are the same; compiling is slower.",
    )
    return plain
