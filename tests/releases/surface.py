"""What the importable waveqsm offers to programs: functions, result fields and flags."""

import dataclasses
import inspect
import typing

import typer

import waveqsm
from waveqsm.cli import app


def describe():
    functions = {name: getattr(waveqsm, name) for name in waveqsm.__all__}
    functions = {name: one for name, one in functions.items() if inspect.isfunction(one)}
    commands = typer.main.get_command(app).commands
    return {
        "names": list(waveqsm.__all__),
        "functions": {name: parameters(one) for name, one in functions.items()},
        "results": {
            name: attributes(typing.get_type_hints(one)["return"])
            for name, one in functions.items()
        },
        "commands": {name: flags(command) for name, command in commands.items()},
    }


def parameters(function):
    return [
        {"name": one.name, "kind": one.kind.name, "default": default(one.default)}
        for one in inspect.signature(function).parameters.values()
    ]


def default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return "a function" if callable(value) else repr(value)


def attributes(kind, prefix=""):
    """Return the dotted names of all that can be reached from a result of this type."""
    if not dataclasses.is_dataclass(kind):
        return [name for part in typing.get_args(kind) for name in attributes(part, prefix)]
    hints = typing.get_type_hints(kind)
    names = [prefix + name for name in {*dir(kind), *hints} if not name.startswith("_")]
    inner = [name for key, hint in hints.items() for name in attributes(hint, f"{prefix}{key}.")]
    return sorted(names + inner)


def flags(command):
    """Options go by each of their spellings, and arguments by their place."""
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    return {
        spelling: {
            "required": one.required,
            "takes": [one.nargs, one.multiple, getattr(one, "is_flag", False)],
            "default": None if one.required else default(one.default),
        }
        for one in command.params
        for spelling in (
            [f"argument {arguments.index(one) + 1}"]
            if one in arguments
            else [*one.opts, *one.secondary_opts]
        )
    }
