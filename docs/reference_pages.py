"""The site's reference, made from the public names' docstrings and the commands' help."""

import inspect
from collections import defaultdict

import typer.main

import csc_im
from csc_im_cli.main import app

AREAS = {
    "waveform": "Waveform", "link": "Link", "channels": "Channels and hardware", "radar": "Radar",
    "sweeps": "Sweeps", "montecarlo": "Results", "iq": "Recordings", "modem": "Packets", "sensing": "Sensing",
    "planning": "Budgets and comparisons", "paper": "The paper",
    "plots": "Figures", "speed": "Speed", "support": "Notices",
}  # fmt: skip


def library():
    by_area = defaultdict(list)
    for name in sorted(csc_im.__all__, key=str.lower):
        if callable(value := getattr(csc_im, name)):
            by_area[AREAS[value.__module__.split(".")[1]]].append((name, value))
    yield "Python reference\n================\n"
    yield "Every public name, as ``csc_im.NAME``. Units are SI, and a name in decibels ends in ``_db``.\n"
    for area in AREAS.values():
        yield f"{area}\n{'-' * len(area)}\n"
        for name, value in by_area[area]:
            yield (
                f".. autoclass:: csc_im.{name}\n   :members:\n"
                if inspect.isclass(value)
                else f".. autofunction:: csc_im.{name}\n"
            )


def _row(parameter):
    is_switch = getattr(parameter, "is_flag", False)
    names = [] if parameter.param_type_name == "argument" else parameter.opts + parameter.secondary_opts
    words = " ".join([", ".join(names), "" if is_switch else parameter.metavar or ""]).strip()
    default = (
        "required"
        if parameter.required
        else ""
        if is_switch or parameter.default in (None, "")
        else parameter.default
    )
    return (
        "| "
        + " | ".join(str(each).replace("|", "\\|") for each in (f"`{words}`", parameter.help or "", default))
        + " |"
    )


def _command(name, command):
    for word, child in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", child)
    if not hasattr(command, "commands"):
        yield f"\n## {name.removeprefix('csc-im ')}\n\n{command.help}\n"
        yield "\n".join(["```sh", *command.example, "```\n"])
        yield f"| `{name}` | Meaning | Default |\n|---|---|---|"
        yield from map(_row, command.params)


def write(folder):
    folder.mkdir(exist_ok=True)
    pages = {
        "library.rst": "\n".join(library()),
        "commands.md": "# Command reference\n" + "\n".join(_command("csc-im", typer.main.get_command(app))),
        "paper-in-numpy.md": "# The paper in NumPy\n\nThis is {download}`one file <../paper_in_numpy.py>`.\n\n"
        "```{literalinclude} ../paper_in_numpy.py\n```",
    }
    for name, text in pages.items():
        (folder / name).write_text(text + "\n", "utf-8")
