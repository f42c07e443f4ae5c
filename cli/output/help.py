"""Commands whose help shows a switch by its name alone, where typer would put ``<bool>`` beside it."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _without_types_on_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


# Contexts and parameters are click's in older releases of typer, and typer's private ones in newer.
class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_switches(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_on_switches(super().get_params(ctx))
