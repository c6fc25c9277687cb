"""How `--help` is laid out."""

from typing import Any

from typer.core import TyperGroup


class Commands(TyperGroup):
    """The top command. It keeps Typer from showing `<bool>` after flags, which take no value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _hide_types_of_flags(self, ctx)
        return super().parse_args(ctx, args)


def _hide_types_of_flags(command: Any, context: Any) -> None:
    for parameter in command.get_params(context):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for child in getattr(command, "commands", {}).values():
        _hide_types_of_flags(child, context)
