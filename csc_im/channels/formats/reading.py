"""Reading a channel from a file of any supported format, or from the name of a standard profile."""

from pathlib import Path

from ...support import checks
from ...support.notices import Refusal
from ...support.text import read_text, simplify
from ...support.writing import FilePath
from ..multipath.channel import Channel
from ..multipath.tdl import TDL_PROFILES
from .qd_files import is_qd_output, read_links
from .ray_phases import CONVENTIONS, RayPhase
from .tap_tables import read_taps
from .traced import traced_channel

_PROFILE_NAMES = {simplify(name): name for name in TDL_PROFILES}


def is_profile_name(name: FilePath) -> bool:
    """Return whether this is the name of a 3GPP profile, in any spelling, and not that of an existing file."""
    return simplify(str(name)) in _PROFILE_NAMES and not Path(name).is_file()


def read_channel(
    path: FilePath,
    link: str | None = None,
    *,
    delay_spread: float | None = None,
    ray_phase: RayPhase | None = None,
) -> Channel:
    """Read a channel from a tap table, from the output of NIST's Q-D ray tracer, or from 3GPP TR 38.901.

    Args:
        path: A file, or one of the names ``"tdl-a"`` to ``"tdl-e"``.
        link: For Q-D output, ``"TX:RX"`` or ``"TX:RX:TX_ARRAY:RX_ARRAY"``. The default is the file's first.
        delay_spread: In seconds. Normalized delays, such as 3GPP's, are multiplied by it.
        ray_phase: The convention of the phases in Q-D output. ``"reflection"`` is the reflections' phase alone,
            ``"total"`` includes +2π f_c τ, and ``"baseband"`` includes -2π f_c τ. By default it is inferred.

    >>> read_channel("tdl-d", delay_spread=3e-9).name
    'tdl-d 3 ns'
    """
    if delay_spread is not None and not 0 < checks.number("delay_spread", delay_spread) < 1:
        raise Refusal(
            f"`delay_spread` is in seconds, between 0 and 1, so 30 ns is 30e-9; not {delay_spread:g}"
        )
    if ray_phase is not None:
        checks.choice("ray_phase", ray_phase, CONVENTIONS)
    if is_profile_name(path):
        name = _PROFILE_NAMES[simplify(str(path))]
        taps = TDL_PROFILES[name]
    else:
        name, text = Path(path).name, read_text(path)
        if is_qd_output(path, text):
            if delay_spread is not None:
                raise Refusal(f"{path} gives its delays in seconds; leave out `delay_spread`")
            return traced_channel(path, read_links(path, text), link, ray_phase)
        taps = read_taps(path, text)
    if link is not None:
        raise ValueError(f"{path} is a tap table and has no links; leave out link")
    if ray_phase is not None:
        raise Refusal(f"{path} is a tap table and has no phases; leave out `ray_phase`")
    return taps.channel(name, delay_spread)
