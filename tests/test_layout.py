"""Imports point down the list of folders, and the runner knows no sweep."""

import ast
import collections
import graphlib
import importlib.util
import re
from pathlib import Path

import pytest

import csc_im

PACKAGE = Path(csc_im.__file__).parent
# From the top. A folder may import those below it and those beside it.
LAYERS = [
    ["planning"],
    ["paper", "plots", "speed"],
    ["sweeps"],
    ["montecarlo"],
    ["sensing"],
    ["modem"],
    ["link", "radar"],
    ["channels"],
    ["iq"],
    ["waveform"],
    ["kernels"],
    ["support"],
]
DEPTH = {folder: depth for depth, layer in enumerate(LAYERS) for folder in layer}


def imports(source, package):
    """The full name of everything that some source imports, also inside functions."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def upward(source, package):
    """The package's public names count as the top, since they reach everything."""
    depth, found = DEPTH[package.split(".")[1]], []
    for name in imports(source, package):
        top, folder, *_ = f"{name}.".split(".")
        if top == "csc_im_cli" or (
            top == "csc_im" and folder != "__version__" and DEPTH.get(folder, -1) < depth
        ):
            found.append(name)
    return found


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from ..sweeps.ber import KIND", ["csc_im.sweeps.ber.KIND"]),
        ("def f():\n    from .. import plots, __version__", ["csc_im.plots"]),
        ("import csc_im, csc_im_cli.main, numpy", ["csc_im", "csc_im_cli.main"]),
        ("from ..radar import bounds\nfrom ..support import checks\nfrom . import detection", []),
    ],
)
def test_the_check_sees_each_form_of_import(source, expected):
    assert upward(source, "csc_im.link") == expected


def test_imports_point_down():
    found = {}
    for path in PACKAGE.glob("*/**/*.py"):
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        found[f"{package}.{path.stem}"] = upward(path.read_text("utf-8"), package)
    assert "csc_im.kernels.runtime.jit" in found
    assert {module: names for module, names in found.items() if names} == {}


def test_the_runner_and_the_drawing_name_no_sweep():
    sweeps = {path.stem for path in (PACKAGE / "sweeps").glob("[a-z]*.py")} - {"separation"}  # also a setting
    for path in [*(PACKAGE / "montecarlo").glob("*.py"), PACKAGE / "plots" / "results.py"]:
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        assert not sweeps & {node.value for node in nodes if isinstance(node, ast.Constant)}, path


def test_no_modules_import_each_other():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.glob("*/**/*.py")
    }
    needs = {}
    for module, path in modules.items():
        running = re.sub(
            r"(?m)^if TYPE_CHECKING:\n(    .*\n)+", "", path.read_text("utf-8")
        )  # Annotations import nothing.
        names = set(imports(running, module.rpartition(".")[0]))
        needs[module] = (names | {name.rpartition(".")[0] for name in names}) & set(modules)
    assert "csc_im.support.writing" in needs["csc_im.support.locks"]
    graphlib.TopologicalSorter(needs).prepare()  # which raises at a cycle


def test_no_two_classes_share_a_name():
    command_line = Path(importlib.util.find_spec("csc_im_cli").origin).parent
    names = collections.Counter(
        node.name.lstrip("_")
        for path in [*PACKAGE.rglob("*.py"), *command_line.rglob("*.py")]
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert names["Waveform"] == 1
    assert [name for name, count in names.items() if count > 1] == []
