"""Making an amplifier from its name, its parameters, a power sweep's table, or a fitted model's file."""

import json
import math
import os

from ...support import checks
from ...support.text import plain, read_text
from ...support.writing import FilePath
from ..formats.power_sweeps import read_power_sweep
from .amplifiers import AMPLIFIERS, FORMAT, VERSION, Amplifier, FittedAmplifier, Rapp, TabledAmplifier

_RAPP_FORMS = "rapp:S, rapp:S:GAIN:SATURATION or rapp:S:GAIN:SATURATION:ALPHA:BETA:Q1:Q2"
# These are the allowed ranges of the Rapp model's parameters, in the order in which they are written.
_RAPP_RANGES = {
    "smoothness": (0.1, 1e3), "gain": (1e-9, 1e9), "saturation": (1e-9, 1e9),
    "alpha": (-1e9, 1e9), "beta": (1e-9, 1e9), "q1": (0, 10), "q2": (0, 10),
}  # fmt: skip


def _rapp(text: str) -> Rapp:
    try:
        numbers = [float(part) for part in text.split(":")[1:]]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 3, 7):
        raise ValueError(f"write a Rapp amplifier as {_RAPP_FORMS}, such as rapp:2, not {text}")
    named = zip(_RAPP_RANGES.items(), numbers, strict=False)
    return Rapp(*(checks.number(f"Rapp's {name}", number, *ends) for (name, ends), number in named))


def _model(content: dict) -> FittedAmplifier:
    pairs = checks.numeric("taps", content["taps"], 2, real=True)
    if pairs.ndim != 3 or not pairs.any():
        raise ValueError("taps must be a list of branches, each a list of [real, imaginary] pairs")
    rate = content["sample_rate"]
    return FittedAmplifier(
        taps=pairs[..., 0] + 1j * pairs[..., 1],
        lead=checks.count("lead", content["lead"], 0, pairs.shape[1] - 1),
        largest_input=checks.number("largest_input", content["largest_input"], 1e-100, math.inf),
        band=checks.number("band", content["band"], 1e-6, 1),
        sample_rate=None if rate is None else checks.number("sample_rate", rate, 1e-3, 1e18),
        delay=checks.count("delay", content["delay"], -(2**62), 2**62),
        error_db=checks.number("error_db", content["error_db"]),
    )


def _read_file(path: FilePath) -> Amplifier:
    remedy, text = "make one from measured samples with csc-im fit-amplifier", read_text(path)
    if not text.lstrip().startswith(("{", "[")) and not str(path).lower().endswith(".json"):
        try:
            return TabledAmplifier(*read_power_sweep(path))
        except ValueError as error:
            raise ValueError(
                f"{error}. If these are measured samples, give them to csc-im fit-amplifier"
            ) from None
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno}, column {error.colno}: {error.msg}, so it is not an amplifier's model; "
            f"mend it, or {remedy}"
        ) from None
    except (ValueError, RecursionError):
        content = None
    mark = content.get("format") if isinstance(content, dict) else None
    if not str(mark).startswith(FORMAT):
        raise ValueError(f"{path} is not an amplifier's model; {remedy}")
    if mark != f"{FORMAT}-{VERSION}":
        raise ValueError(f"this csc-im cannot read {path}, which is in the format {mark!r}; upgrade it")
    try:
        return _model(content)
    except KeyError as error:
        raise ValueError(f"{path} has lost its {error.args[0]}; {remedy}") from None
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}; {remedy}") from None


def read_amplifier(source: FilePath | Amplifier) -> Amplifier:
    """Return the amplifier ``"limiter"`` or ``"cmos-60ghz"``, a Rapp model such as ``"rapp:2"``, or one from a file.

    The file holds a fitted model, or a table of input power, output power or gain, and optionally phase.

    Rapp's numbers are the smoothness; then, if given, the gain and the saturated amplitude; and then α, β, q1 and
    q2 of the phase αA^q1 / (1 + (A/β)^q2), in degrees.

    >>> read_amplifier("limiter")([0.5, -3j]).round(9) + 0
    array([0.5+0.j, 0. -1.j])
    """
    if isinstance(source, Amplifier):
        return source
    if isinstance(source, str):
        name = plain(source).lower()
        if name in AMPLIFIERS:
            return AMPLIFIERS[name]
        if name.partition(":")[0] == "rapp":
            return _rapp(name)
    if not isinstance(source, str | os.PathLike) or not os.path.exists(source):
        raise ValueError(
            f"the amplifier must be {', '.join(AMPLIFIERS)}, rapp:S, a table or a model's file, and there is no file "
            f"{source}"
        )
    return _read_file(source)
