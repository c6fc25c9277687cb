"""The public Python names and the commands, in a form that can be stored and compared."""

import inspect

from typer.main import get_command

import plts
from plts.cli.main import app


def python_surface():
    """For each public callable: [name, kind, whether it is required] of each parameter."""
    found = {name: getattr(plts, name) for name in plts.__all__}
    methods = inspect.getmembers(plts.Client, inspect.isfunction)
    found |= {f"Client.{name}": method for name, method in methods if not name.startswith("_")}
    return {
        name: [
            [one.name, one.kind.name, one.default is one.empty and "VAR" not in one.kind.name]
            for one in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
    }


def command_line(command=None, name="plts"):
    """For each command: its flags and arguments, and whether each is required."""
    command = command or get_command(app)
    found = {name: {flag: one.required for one in command.params for flag in one.opts}}
    for word, child in getattr(command, "commands", {}).items():
        found |= command_line(child, f"{name} {word}")
    return found
