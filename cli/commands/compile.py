"""``csc-im compile``."""

import time

import csc_im

from ..options.common import Json, command
from ..output.console import print_facts, print_json


@command
def compile_(json: Json = False) -> None:
    """Compile all the numerical code now, so that no later command waits for it.

    That suits a container image or a cluster. The code goes to NUMBA_CACHE_DIR, or else to the user's cache folder.

    Example:
        csc-im compile
    """
    began = time.perf_counter()
    folder = csc_im.compile_kernels()
    seconds = time.perf_counter() - began
    if json:
        print_json({"cache": str(folder), "seconds": seconds})
    else:
        print_facts({"Cache": str(folder), "Ready in": f"{seconds:.1f} s"})
