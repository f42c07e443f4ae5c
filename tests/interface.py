"""The public interface as plain data, so that a release's can be stored and later ones held to it.

python tests/interface.py > tests/stored/interface-N.json      in a checkout of the release
"""

import contextlib
import dataclasses
import functools
import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import typer.main
from typer.testing import CliRunner

import csc_im
from csc_im_cli.main import app

SMALL = "--shifts 64 --deviation 50 --fft-size 128 --cp-size 32"
# In order: later lines read the files that earlier ones write.
JSON_COMMANDS = (
    "info",
    "profile --target 3",
    "bench --seconds 0",
    f"sweep ber {SMALL} --ebn0 0 --frames 64 --out ber.csv",
    f"sweep range {SMALL} --target 0.2 --snr 10 --trials 64",
    f"sweep pmepr {SMALL} --frames 64",
    "sweep separation --separation max",
    "plot ber.csv",
    "merge ber.csv --out merged.csv",
    "tx payload --preset sdr --out sent.sigmf-meta",
    "channel sent.sigmf-meta --target 50 --snr 10 --out heard.sigmf-meta",
    "rx heard.sigmf-meta --out copy",
    "range sent.sigmf-meta heard.sigmf-meta",
    f"sweep motion {SMALL} --snr 0 --symbols 8 --trials 64",
    "sweep packets --preset sdr --packet-bytes 16 --both --ebn0 3 --packets 16",
    "spectrum --preset sdr --symbols 20",
    "fit-amplifier input.npy output.npy --out model.json",
    "channel sent.sigmf-meta --target 0@1 --target 50@0.1,v=900 --snr 20 --out echo.sigmf-meta",
    "sense sent.sigmf-meta echo.sigmf-meta --window 16",
    "sense echo.sigmf-meta --window 16 --targets 1",
    "range sent.sigmf-meta echo.sigmf-meta --delay 1e-4 --symbols 4",
    "sense sent.sigmf-meta echo.sigmf-meta --window 16 --track --confirm 1",
    "sense sent.sigmf-meta echo.sigmf-meta --window 16 --doubtful",
    "displacement sent.sigmf-meta echo.sigmf-meta --at 50 --step 2e-5",
    "budget --preset sdr",
    f"sweep ber {SMALL} --chirp ofdm --spread-to 8 --amplifier rapp:2 --ebn0 0 --frames 64",
)


def arguments(function):
    """Each argument's position, or None if it goes only by name; and its default, or None if it has none."""
    described = {}
    for position, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        described[name] = {
            "position": None if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position,
            "default": None if each.default is each.empty else repr(each.default),
        }
    return described


def is_public(name):
    return not name.startswith("_")


def describe_class(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    members = dict.fromkeys(filter(is_public, fields + dir(cls)))
    for name in members:
        if inspect.isroutine(getattr(cls, name, None)) and not hasattr(getattr(cls, name), "__set_name__"):
            members[name] = arguments(getattr(cls, name))
    given = {name: each for name, each in arguments(cls).items() if is_public(name)}
    return {"arguments": given, "members": members}


def library():
    described = {}
    for name in csc_im.__all__:
        value = getattr(csc_im, name)
        if inspect.isclass(value):
            described[name] = describe_class(value)
        elif callable(value):
            described[name] = {"arguments": arguments(value), "members": {}}
        else:
            described[name] = {"arguments": {}, "members": {}, "value": value}
    return described


def commands(command=None, path="csc-im"):
    """Each command's flags and positional arguments, in the form of ``arguments``, with whether it is a switch."""
    command = command or typer.main.get_command(app)
    described, position = {}, 0
    for each in command.params:
        entry = {
            "position": None,
            "default": None if each.required else repr(each.default),
            "switch": bool(getattr(each, "is_flag", False)),
        }
        if each.param_type_name == "argument":
            described[f"argument {position}"] = entry | {"position": position}
            position += 1
        else:
            described |= dict.fromkeys(each.opts + each.secondary_opts, entry)
    found = {path: described}
    for name, child in getattr(command, "commands", {}).items():
        found |= commands(child, f"{path} {name}")
    return found


def key_paths(value, prefix=""):
    """Every key in some JSON, as a path such as ``targets[].range_m``."""
    if isinstance(value, list):
        return {path for each in value for path in key_paths(each, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    paths = {f"{prefix}.{key}" for key in value}
    return paths.union(*(key_paths(each, f"{prefix}.{key}") for key, each in value.items()))


@functools.cache
def json_keys():
    keys = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("payload").write_bytes(b"interface")
        sent = np.random.default_rng(0).normal(size=(4000, 2)) @ [0.3, 0.3j]
        np.save("input.npy", sent)
        np.save("output.npy", sent / np.sqrt(1 + np.abs(sent) ** 2))
        for line in JSON_COMMANDS:
            result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
            keys[line] = sorted(key_paths(json.loads(result.stdout)))
    return keys


if __name__ == "__main__":
    print(json.dumps({"library": library(), "commands": commands(), "json": json_keys()}, indent=1))
