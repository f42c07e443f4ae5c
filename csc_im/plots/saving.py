"""Save many figures on all cores. Matplotlib holds the GIL while it draws, so this needs processes.

They are started as programs of their own, since ``multiprocessing`` would run the user's script again in each.
"""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure

from ..support.writing import check_plot_path
from .style import DPI, save

Drawing = tuple[Figure, list[Path]]  # This is a figure, with the files that it is saved to.
# Each process gets at least this many figures, because they take about as long as starting it does.
_FEWEST_EACH = 2
# Collecting garbage less often, as the command line does, saves a tenth of the time.
_PROGRAM = (
    "import gc, pickle, sys; gc.set_threshold(100_000); sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import save_in_turn; save_in_turn(pickle.load(sys.stdin.buffer))"
)


def save_in_turn(drawings: Sequence[Drawing]) -> None:
    for figure, paths in drawings:
        figure.set_dpi(DPI)
        # The layout is computed once and then frozen, or every save would draw the figure twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        for path in paths:
            save(figure, path)


def _saved_elsewhere(pickled: bytes) -> bool:
    with contextlib.suppress(OSError):
        command = [sys.executable, "-P", "-c", _PROGRAM]
        return not subprocess.run(command, input=pickled, capture_output=True, check=False).returncode
    return False


def save_all(drawings: Sequence[Drawing], processes: int) -> None:
    """Share the figures among processes. This one redoes any share that fails, so that the error is raised here."""
    for _, paths in drawings:
        for path in paths:
            check_plot_path(path)
    count = max(1, min(processes, len(drawings) // _FEWEST_EACH))
    if not sys.executable or getattr(sys, "frozen", False):
        count = 1
    own, *others = (drawings[first::count] for first in range(count))
    with ThreadPoolExecutor(count) as pool:
        saved = pool.map(_saved_elsewhere, [pickle.dumps(sys.path) + pickle.dumps(each) for each in others])
        save_in_turn(own)
        for share, is_saved in zip(others, saved, strict=True):
            if not is_saved:
                save_in_turn(share)
