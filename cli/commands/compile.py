"""``csc-im compile``."""

import time

import csc_im

from ..options.common import Json, command
from ..output.console import print_facts, print_json


@command
def compile_(json: Json = False) -> None:
    """Compile every kernel now, for an image or a cluster.

    The code goes to NUMBA_CACHE_DIR, or else to the user's cache folder.
    """
    began = time.perf_counter()
    folder = csc_im.compile_kernels()
    seconds = time.perf_counter() - began
    if json:
        print_json({"cache": str(folder), "seconds": seconds})
    else:
        print_facts({"Cache": str(folder), "Ready in": f"{seconds:.1f} s"})
