"""Waveforms from presets and TOML configurations."""

import dataclasses
import difflib
import re
import tomllib
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..support import checks
from ..support.overwriting import FilePath, note_input
from ..support.text import plain, read_text, simplify, suggestion
from ..support.units import quantity
from .parameters import CHIRPS, Waveform

PresetName = Literal["paper", "sdr", "audio", "voice", "ultrasound"]

VERSION = 1
FIELDS = tuple(field.name for field in dataclasses.fields(Waveform))
_NARROW_SOUND = {"shifts": 181, "deviation": 162, "fft_size": 256, "cp_size": 64, "psk": 4}
PRESETS: dict[PresetName, dict[str, Any]] = {
    "paper": {},
    "sdr": {
        "shifts": 181,
        "deviation": 160,
        "fft_size": 256,
        "cp_size": 32,
        "sample_rate": 20e6,
        "carrier": 2.45e9,
        "psk": 4,
    },
    "audio": {
        "shifts": 362,
        "deviation": 325,
        "fft_size": 512,
        "cp_size": 128,
        "sample_rate": 12e3,
        "carrier": 10e3,
        "psk": 4,
    },
    "voice": _NARROW_SOUND | {"sample_rate": 4000.0, "carrier": 1850.0},
    "ultrasound": _NARROW_SOUND | {"sample_rate": 4800.0, "carrier": 18750.0},
}
_KEYS = {simplify(key): key for key in (*FIELDS, "preset", "version", "title")}
# Text counts as a misspelt key from this similarity on, as difflib measures it. That allows one wrong letter in four.
_KEY_SIMILARITY = 0.75
_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_ASSIGNMENT = re.compile(r"""["']?(?P<key>[^=#"']+?)["']?\s*=\s*(?P<value>.*)""")


def preset(name: PresetName, **changes: Any) -> Waveform:
    """Return a named waveform, with any ``Waveform`` arguments changed.

    ``"paper"`` is the default waveform. ``"sdr"`` suits an ordinary radio at 20 million samples a second. ``"audio"``
    suits a loudspeaker and a microphone, ``"voice"`` a telephone's band, and ``"ultrasound"`` 17 to 20.5 kHz. None
    has been tried on hardware.

    >>> preset("sdr").bits_per_symbol
    17
    """
    return Waveform(**preset_arguments(name) | changes)


def preset_arguments(name: Any) -> dict[str, Any]:
    """Return the ``Waveform`` arguments that a preset sets."""
    checks.choice("preset", name, list(PRESETS))
    return dict(PRESETS[name])


def read_config(path: FilePath, **changes: Any) -> Waveform:
    """Read a waveform from a TOML file, with any ``Waveform`` arguments changed.

    >>> import csc_im
    >>> from pathlib import Path
    >>> _ = Path("mine.toml").write_text("active = 4")
    >>> csc_im.read_config("mine.toml").bits_per_symbol
    41
    """
    return Waveform(**config_arguments(path) | changes)


def chirp_argument(text: str, folder: Path = Path()) -> str | np.ndarray:
    """Return a shape's name, or the coefficients in the file if the text names a ``.npy`` file."""
    if not text.lower().endswith(".npy"):
        return text.strip().lower()
    note_input(folder / text)
    try:
        return np.asarray(np.load(folder / text))
    except (OSError, ValueError, EOFError) as error:
        raise ValueError(
            f"cannot read a chirp's coefficients from {text}: {getattr(error, 'strerror', 'not a NumPy array')}"
        ) from None


def _refuse_ambiguous(key: str, number: str) -> None:
    """Refuse a number such as 1,448, whose comma may mark either thousands or decimals.

    A point is as ambiguous in the deviation, which may be fractional: 1.300 may mean 1300.
    """
    marks = "[.,]" if key == "deviation" else ","
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}{marks}\d{{3}}", number):
        as_thousands, as_decimal = re.sub("[.,]", "", number), number.replace(",", ".") + "0"
        raise ValueError(f"{key} {number} is ambiguous; write {as_thousands} or {as_decimal}")


def _word(key: str, value: object) -> str:
    """Check and normalise a value that is a word, such as a chirp's or a preset's name."""
    if not isinstance(value, str):
        raise ValueError(f"{key} must be a quoted word, not {value!r}")
    word = value.strip().lower()
    if key == "chirp" and word.endswith(".npy"):
        return value
    if key == "chirp":
        checks.choice(key, word, CHIRPS)
    elif key == "preset":
        checks.choice(key, word, list(PRESETS))
    elif key == "separation":
        checks.choice("separation, if not a number,", word, ["max"])
    return word


def _value(key: str, text: str) -> Any:
    """Parse one value by TOML's rules, and also accept units, decimal commas and words without quotes."""
    bare = text.partition("#")[0].strip().removesuffix(";")
    _refuse_ambiguous(key, bare)
    if key in ("sample_rate", "carrier") and re.fullmatch(r""""?[\d.]+\s*[a-df-zA-DF-Z][\w/]*"?""", bare):
        return checks.number(key, quantity(key, bare.strip('"'), "Hz"), 0)
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", bare):
        text = bare.replace(",", ".")
    elif re.fullmatch("[A-Za-z]+", bare):
        text = f'"{bare}"'
    try:
        value = tomllib.loads(f"value = {text.removesuffix(';')}")["value"]
    except (ValueError, RecursionError):
        raise ValueError(f"{key} must be a plain number or a quoted word, not {text[:60]!r}") from None
    if key in ("chirp", "preset", "title") or (key == "separation" and isinstance(value, str)):
        return _word(key, value)
    if isinstance(value, str):
        raise ValueError(f"{key} must be a number, without quotes, not {text[:60]}")
    if key in ("deviation", "sample_rate", "carrier"):
        return checks.number(key, value, 0)
    return checks.count(key, value, 0, 1 << 30)


def _looks_like_a_setting(line: str) -> bool:
    """Tell whether a line without an equals sign starts with something like a key, and so is no title."""
    return bool(
        difflib.get_close_matches(simplify(re.sub(r"[\s:]+\S+$", "", line)), _KEYS, 1, _KEY_SIMILARITY)
    )


def config_arguments(path: FilePath) -> dict[str, Any]:
    """Return the ``Waveform`` arguments that a file sets. It is read line by line, so that an error names its line."""
    values: dict[str, Any] = {}
    started = False
    for number, raw in enumerate(read_text(path).split("\n"), 1):
        line = plain(raw).translate(_QUOTES)
        assignment = _ASSIGNMENT.fullmatch(line)
        try:
            if not line.strip(",;") or line.startswith(("#", ";")):
                continue
            if line.startswith("["):
                if simplify(line.partition("#")[0]) != "waveform":
                    raise ValueError(f"unknown table {line}; the only one is [waveform]")
            elif assignment:
                name = simplify(assignment["key"]).removeprefix("waveform")
                if name not in _KEYS:
                    raise ValueError(f"unknown key {assignment['key']!r}; {suggestion(name, _KEYS.values())}")
                if _KEYS[name] in values:
                    raise ValueError(f"{_KEYS[name]} is set twice; keep one")
                values[_KEYS[name]] = _value(_KEYS[name], assignment["value"])
            elif started or _looks_like_a_setting(line):
                raise ValueError(f"expected key = value, not {line[:60]!r}")
            else:
                continue  # Free text before the first setting is a title.
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        started = True
    if not started:
        raise ValueError(f"{path} sets nothing; write lines such as active = 2")
    if (version := values.pop("version", VERSION)) != VERSION:
        raise ValueError(
            f"{path} has version {version}, and this csc-im reads version {VERSION}; upgrade csc-im"
        )
    values.pop("title", None)
    if "chirp" in values:
        values["chirp"] = chirp_argument(values["chirp"], Path(path).parent)
    return preset_arguments(values.pop("preset", "paper")) | values
