"""Which sample type some bytes look like.

Read as their true type, the values of a short stretch are like Gaussian noise of some power. Read as another,
they are spread more widely. So each type is scored by the bits that a Gaussian model needs for a byte.
"""

import math

import numpy as np

from ...support.notices import Refusal, notify
from ..recording import ABSURD
from ..sample_types import SampleType

WINDOW = 512  # bytes; short enough for a signal's power to be steady
_CANDIDATES = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf32_be", "ci16_be", "cf64_be")
_IMPOSSIBLE = 12.0  # bits a byte; the score of a stretch with absurd values.
_RANDOM = 8.0  # no type is named that scores worse than random bytes
_LIKELIER, _PLAINLY = 0.1, 0.45  # leads in bits a byte. ci8 leads by 0.5 when it is read as ci16.


def _step(values: np.ndarray) -> int:
    """The lowest bit that any value uses. A converter of fewer bits leaves those below it zero."""
    used = int(np.bitwise_or.reduce(values.view(values.dtype.str.replace("f", "u")), axis=None))
    return used & -used or 1


def _integer_bits(values: np.ndarray, kind: SampleType) -> np.ndarray:
    centred = values.astype(float) - (kind.full_scale if kind.number == "u" else 0)
    return 0.5 * np.log2(1 + 2 * math.pi * math.e * np.mean(centred**2, axis=1) / _step(values) ** 2)


def _float_bits(values: np.ndarray, kind: SampleType) -> np.ndarray:
    sizes = np.abs(values.astype(float))
    spread = np.sqrt(2 * math.pi * math.e * np.mean(sizes**2, axis=1, keepdims=True))
    steps = sizes * min(1.0, float(np.finfo(kind.part).eps) * _step(values))
    bits = np.where(sizes > 0, np.minimum(np.log2(spread / steps), kind.bits), 0).mean(axis=1)
    return np.where((sizes < ABSURD).all(axis=1) & (spread[:, 0] > 1 / ABSURD**2), bits, np.inf)


def _score(windows: np.ndarray, kind: SampleType) -> float:
    with np.errstate(all="ignore"):
        bits = (_float_bits if kind.number == "f" else _integer_bits)(windows.view(kind.part), kind)
    scores = bits / kind.part.itemsize
    return float(np.median(np.minimum(scores, _IMPOSSIBLE)))


def check_type(name: str, data: bytes, assumed: SampleType) -> str | None:
    """Advice, if the bytes look like another type. It is raised if they cannot be read, and shown if it is plain."""
    windows = np.frombuffer(data, np.uint8, len(data) // WINDOW * WINDOW).reshape(-1, WINDOW)
    words = windows.view(np.uint64)
    windows = windows[(words[:, 2:] != words[:, :-2]).mean(axis=1) > 0.5]  # not silence, nor a stretch of NaN
    if not len(windows) or assumed.real:
        return None
    own = _score(windows, assumed)
    scores = {each: _score(windows, SampleType.parse(each)) for each in _CANDIDATES}
    best = min(scores.values())
    likely = [each for each in sorted(scores, key=scores.__getitem__) if scores[each] < best + _LIKELIER][:2]
    taken = assumed.name.removesuffix("_le")
    if best < min(_RANDOM, own - _LIKELIER):
        advice = f"{name} looks like {' or '.join(likely)}, not {taken}; give `the input type` {likely[0]}"
        if likely[0] == "ci16":
            advice += " for IQ, or s16 for sound"
    elif own == _IMPOSSIBLE:
        advice = f"{name} does not hold {taken} samples; if it is raw IQ, give `the input type`"
    else:
        return None
    if own == _IMPOSSIBLE:
        raise Refusal(advice)
    if own - best > _PLAINLY:
        notify("sample_type", f"{advice}.")
    return advice
