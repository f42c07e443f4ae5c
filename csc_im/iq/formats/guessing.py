"""Guessing the sample type of raw bytes.

When a short window is read as its true type, its values resemble Gaussian noise of some power. Read as another type,
they are spread more widely. So each type is scored by its description length, which is the number of bits per byte
that a Gaussian model needs to encode the values. The lowest score wins.
"""

import math

import numpy as np

from ...support.notices import Refusal, notify
from ..recording import ABSURD
from ..sample_types import SampleType

# A window has this many bytes, which is short enough for a signal's power to be steady within it.
WINDOW = 512
_CANDIDATES = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "cf32_be", "ci16_be", "cf64_be")
# A window with absurd values gets this score, in bits per byte.
_IMPOSSIBLE = 12.0
# Random bytes have this score, and a type that scores no better is never suggested.
_RANDOM = 8.0
# Another type is suggested if it scores better by the first of these margins, in bits per byte. By the second, it
# also gets a notice. That is just below the 0.5 by which ci8 wins when it is being read as ci16.
_ADVICE_MARGIN, _NOTICE_MARGIN = 0.1, 0.45


def _step(values: np.ndarray) -> int:
    """Return the value of the lowest bit that any value uses. An ADC with fewer bits leaves the lower bits zero."""
    used = int(np.bitwise_or.reduce(values.view(values.dtype.str.replace("f", "u")), axis=None))
    return used & -used or 1


def _integer_bits(values: np.ndarray, kind: SampleType) -> np.ndarray:
    """Return each window's bits per value, as the entropy of a quantised Gaussian with the window's power."""
    centred = values.astype(float) - (kind.full_scale if kind.number == "u" else 0)
    return 0.5 * np.log2(1 + 2 * math.pi * math.e * np.mean(centred**2, axis=1) / _step(values) ** 2)


def _float_bits(values: np.ndarray, kind: SampleType) -> np.ndarray:
    """Return each window's bits per value, where a float's quantisation step grows with its size."""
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
    """Return advice if the bytes look like another type than the assumed one, and otherwise None.

    The advice is raised as a refusal if the assumed type gives absurd values, and is also given as a notice if the
    other type is clearly better.
    """
    windows = np.frombuffer(data, np.uint8, len(data) // WINDOW * WINDOW).reshape(-1, WINDOW)
    words = windows.view(np.uint64)
    # Windows that mostly repeat themselves, such as silence or a run of NaN, say nothing about the type.
    windows = windows[(words[:, 2:] != words[:, :-2]).mean(axis=1) > 0.5]
    if not len(windows) or assumed.real:
        return None
    own = _score(windows, assumed)
    scores = {each: _score(windows, SampleType.parse(each)) for each in _CANDIDATES}
    best = min(scores.values())
    likely = [
        each for each in sorted(scores, key=scores.__getitem__) if scores[each] < best + _ADVICE_MARGIN
    ][:2]
    taken = assumed.name.removesuffix("_le")
    if best < min(_RANDOM, own - _ADVICE_MARGIN):
        advice = f"{name} looks like {' or '.join(likely)}, not {taken}; give `the input type` {likely[0]}"
        if likely[0] == "ci16":
            advice += " for IQ, or s16 for sound"
    elif own == _IMPOSSIBLE:
        advice = f"{name} does not hold {taken} samples; if it is raw IQ, give `the input type`"
    else:
        return None
    if own == _IMPOSSIBLE:
        raise Refusal(advice)
    if own - best > _NOTICE_MARGIN:
        notify("sample_type", f"{advice}.")
    return advice
