"""The ``csc_im`` extension of SigMF, which says what waveform a recording holds."""

from typing import Any

from ...support import checks
from ...waveform.config import FIELDS
from ...waveform.modulation import Modulation
from ...waveform.parameters import Waveform

EXTENSION: dict[str, Any] = {"name": "csc_im", "version": "1.0.0", "optional": True}


def extension_fields(wf: Waveform, packet_samples: int | None) -> dict[str, Any]:
    arguments = {name: getattr(wf, name) for name in FIELDS}
    if isinstance(wf.chirp, Modulation):
        raise ValueError("a recording cannot name a Modulation as its waveform; choose a chirp")
    if not isinstance(wf.chirp, str):
        arguments["chirp"] = [[value.real, value.imag] for value in wf.chirp]
    fields: dict[str, Any] = {"core:extensions": [EXTENSION], "csc_im:waveform": arguments}
    if packet_samples:
        fields["csc_im:packet_samples"] = packet_samples
    return fields


def declared_extensions(info: dict[str, Any]) -> list[dict[str, Any]]:
    declared = info.get("core:extensions") or []
    # Early drafts of SigMF had a dictionary of versions here, which is ignored.
    return [] if isinstance(declared, dict) else declared


def waveform_in(info: dict[str, Any]) -> Waveform | None:
    if "csc_im:waveform" not in info:
        return None
    for each in declared_extensions(info):
        if each["name"] == EXTENSION["name"] and not str(each["version"]).startswith("1."):
            raise ValueError(
                f"its csc_im extension has version {each['version']}, which needs a newer csc-im"
            )
    arguments = {name: info["csc_im:waveform"][name] for name in FIELDS}
    for name, value in arguments.items():
        if isinstance(value, float) and value.is_integer():  # JSON does not distinguish 1.0 from 1.
            arguments[name] = int(value)
    if not isinstance(arguments["chirp"], str):
        arguments["chirp"] = [complex(*pair) for pair in arguments["chirp"]]
    return Waveform(**arguments)


def packet_samples_in(info: dict[str, Any]) -> int | None:
    period = info.get("csc_im:packet_samples")
    return checks.count("csc_im:packet_samples", period, 1, 2**62) if period else None
