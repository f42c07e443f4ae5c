"""Finding the sound devices that a user means, by their numbers or by parts of their names.

PortAudio lists a device once for each host API that reaches it, and Windows has three or four of those.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..support.notices import Refusal

INPUT, OUTPUT = "input", "output"
_ROLES = {INPUT: "microphone", OUTPUT: "loudspeaker"}
# An ALSA address gives a card and a device on it, so its comma does not separate two names.
_ALSA_ADDRESS = re.compile(r"hw:\s*\d+\s*(,)\s*\d+", re.IGNORECASE)
# Two numbers, or a comma with nothing on one side, are always a pair of devices and never one name.
_ALWAYS_A_PAIR = re.compile(r"\s*(,.*|.*,|\d+\s*,\s*\d+)\s*")


class Endpoint(NamedTuple):
    """One direction of one device, under one host API."""

    number: int
    name: str
    api: str
    channels: int
    rate: float  # The device reports this sample rate, in Hz.
    is_default: bool

    @property
    def full_name(self) -> str:
        return f"{self.name}, {self.api}"


def _endpoints(library: Any, kind: str) -> list[Endpoint]:
    """List the inputs or the outputs, with those of the default host API first."""
    devices = [each for each in library.query_devices() if each[f"max_{kind}_channels"]]
    if not devices:
        raise ValueError(
            f"no {_ROLES[kind]} was found; connect one and check the system's sound settings, or use a file"
        )
    try:
        default = library.query_devices(kind=kind)["index"]
    except (ValueError, library.PortAudioError):
        default = None
    return [
        Endpoint(
            number=each["index"],
            name=each["name"],
            api=library.query_hostapis(each["hostapi"])["name"],
            channels=each[f"max_{kind}_channels"],
            rate=each["default_samplerate"],
            is_default=each["index"] == default,
        )
        for each in sorted(devices, key=lambda each: each["hostapi"] != library.default.hostapi)
    ]


def _matches(endpoints: list[Endpoint], wanted: str) -> list[Endpoint]:
    """Return the endpoints that some text can mean, under the first host API that has any.

    As in ``sounddevice``, the words must occur in order in the full name, and a whole name beats a part of one.
    """
    wanted = wanted.strip().lower()
    if not wanted:
        return [each for each in endpoints if each.is_default]
    if wanted.isdecimal():
        return [each for each in endpoints if each.number == int(wanted)]
    # An ALSA address must end where the name's does, since hw:0,1 is not hw:0,10.
    words = (re.escape(each) + r"(?!\d)" * bool(re.search(r"hw:[\d,]*\d$", each)) for each in wanted.split())
    pattern = re.compile(".*".join(words), re.DOTALL)
    found = [each for each in endpoints if pattern.search(each.full_name.lower())]
    found = [each for each in found if wanted in (each.name.lower(), each.full_name.lower())] or found
    return [each for each in found if each.api == found[0].api]


def _readings(wanted: str, lists: Sequence[list[Endpoint]]) -> list[tuple[str, ...]]:
    """Return the ways to split some text into one name for each direction. A device's name may hold a comma."""
    whole = [(wanted,) * len(lists)]
    if len(lists) == 1 or (
        not _ALWAYS_A_PAIR.fullmatch(wanted) and any(_matches(each, wanted) for each in lists)
    ):
        return whole
    within = {each.start(1) for each in _ALSA_ADDRESS.finditer(wanted)}
    commas = [at for at, letter in enumerate(wanted) if letter == "," and at not in within]
    return [(wanted[:at], wanted[at + 1 :]) for at in commas] or whole


def _table(kind: str, endpoints: list[Endpoint]) -> str:
    lines = (
        f"{each.number:4}: {' '.join(each.full_name.split())}{' (the default)' * each.is_default}"
        for each in endpoints
    )
    return "\n".join([f"{_ROLES[kind].capitalize()}s", *lines])


def _fault(kind: str, name: str, found: list[Endpoint]) -> str:
    if not name.strip():
        return f"there is no default {_ROLES[kind]}"
    return f"{name.strip()!r} names {'more than one' if found else 'no'} {_ROLES[kind]}"


def choose(library: Any, wanted: str | None, kinds: Sequence[str]) -> dict[str, Endpoint]:
    """Return a device for each of ``INPUT`` and ``OUTPUT`` that is needed.

    ``wanted`` names one device for both, or an input and an output with a comma between. A missing name is the default.
    """
    lists = [_endpoints(library, kind) for kind in kinds]
    wanted, fault = wanted or "", "choose a sound device"
    if wanted.strip() != "list":
        matches = {names: list(map(_matches, lists, names)) for names in _readings(wanted, lists)}
        misses = {names: sum(len(each) != 1 for each in found) for names, found in matches.items()}
        clear = {tuple(each[0] for each in found) for names, found in matches.items() if not misses[names]}
        if len(clear) == 1:
            return dict(zip(kinds, clear.pop(), strict=True))
        nearest = min(misses, key=misses.__getitem__)
        sides = zip(kinds, nearest, matches[nearest], strict=True)
        faults = [_fault(kind, name, found) for kind, name, found in sides if len(found) != 1]
        fault = ", and ".join(faults) or f"{wanted!r} can be read as more than one pair of devices"
    pair = ", or two as MIC,SPEAKER" * (len(kinds) > 1)
    tables = "\n".join(map(_table, kinds, lists))
    raise Refusal(f"{fault}; give `device` a number or a part of a name{pair}:\n{tables}")
