"""Programs written for a release keep working: its names, arguments, commands, flags and JSON keys all stay."""

import json
from pathlib import Path

import interface
import pytest

RELEASES = [
    json.loads(path.read_text()) for path in (Path(__file__).parents[1] / "stored").glob("interface-*")
]
pytestmark = pytest.mark.parametrize("release", RELEASES)


def breaks(released, present):
    """The arguments that would make a call written for ``released`` fail, or mean something else."""
    broken = [name for name in present if name not in released and present[name]["default"] is None]
    for name, old in released.items():
        new = present.get(name)
        if new is None or any(old[part] is not None and new[part] != old[part] for part in old):
            broken.append(name)
    return broken


def test_the_comparison_sees_each_kind_of_break(release):
    released = interface.arguments(lambda a, b=1, *, c=2: None)
    for function, broken in (
        (lambda a, b=1, c=2, d=3: None, []),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, b=1, *, c=3: None, ["c"]),
        (lambda a, b=1: None, ["c"]),
        (lambda a, b=1, *, c=2, d: None, ["d"]),
    ):
        assert breaks(released, interface.arguments(function)) == broken


def test_the_library(release):
    present = interface.library()
    for name, old in release["library"].items():
        new = present[name]
        assert breaks(old["arguments"], new["arguments"]) == [], name
        assert new.get("value") == old.get("value")
        for member, arguments in old["members"].items():
            assert breaks(arguments or {}, new["members"][member] or {}) == [], f"{name}.{member}"


def test_the_commands(release):
    present = interface.commands()
    for name, old in release["commands"].items():
        assert breaks(old, present[name]) == [], name


def test_the_json_keys(release):
    present = interface.json_keys()
    for line, keys in release["json"].items():
        assert set(keys) <= set(present[line]), line
