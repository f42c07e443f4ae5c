"""The help screens. Switches and arguments appear as they are typed, and a command's screen ends with an example.

The example is the indented block under ``Example:`` at the end of the command's docstring. It must work in an empty
folder, so its first lines make any files that it needs. tests/cli/test_help.py runs it.
"""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _without_types_on_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


# Contexts and parameters are annotated as Any, since they are click's classes in older releases of typer, and typer's
# private ones in newer releases.
class Command(TyperCommand):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        description, _, example = (self.help or "").partition("\n\nExample:\n")
        self.help: str | None = description
        self.example = [line.strip() for line in example.splitlines()]

    def get_help(self, ctx: Any) -> str:
        """Add the example as plain text. Typer's epilog would fold its lines, which then could not be pasted."""
        example = "\n   ".join(["\n Example:", *self.example]) + "\n" if self.example else ""
        return super().get_help(ctx) + example

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_switches(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return ["[OPTIONS]", *(str(each.metavar) for each in arguments)]


class HelpGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_switches(super().get_params(ctx))
